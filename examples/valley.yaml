# With a tree, around the ridge's summit and past two standing trunks.
machine: feller_buncher
terrain: ridge
payload: {mass: 4000, com: [0, 0, 2.4], inertia: [14400, 14400, 250], size: [0.6, 0.6, 8], centre: [0, 0, 3.4]}
safety: {soil: firm, grip: 1.05, height_error: 0}  # dry, and drawn by a formula
obstacles: [{x: 22, y: 20, radius: 0.4}, {x: 4, y: 33, radius: 0.4}]
start: {x: 31.4, y: 0, yaw: 1.570796327}
relocation: {x: -16, y: 27}
