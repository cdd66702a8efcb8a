# The demo: over a rise and down a 25 degree bank with a tree, on firm soil. In the home pose the
# tracks' front ends would sink until the machine tipped, so the arm has to move first.
# The ground is generated: a smooth profile, with bumps of 6 cm rms.
machine: feller_buncher
terrain: hillside.asc
payload: {mass: 4000, com: [0, 0, 2.4], inertia: [14400, 14400, 250], size: [0.6, 0.6, 8], centre: [0, 0, 3.4]}
safety: {soil: firm, grip: 0.8, height_error: 0.05, position_error: 0.03}  # dry loam, a good survey
obstacles: [{x: 20, y: -4, radius: 0.4}, {x: 44, y: 9, radius: 0.4}]
start: {x: 10, y: -4, yaw: 0.5}
relocation: {x: 58, y: 2}
