format: 1
machine: machine.yaml
terrain: {slope_deg: 5, downhill_deg: 30}
payload: {mass: 50, com: [0, 0, -0.2], inertia: [1, 1, 1], mass_range: [40, 60], size: [0.2, 0.2, 0.2], centre: [0, 0, -0.2], max_tilt_deg: 20}
safety: {margin: 0.1, friction: 0.6, max_roughness: 0.2, centre_line: true, max_slope_deg: 20, slope_error_deg: 1, rocking: true, clearance: 0.1, max_hole: 0.3, blind_radius: 2}
base_limits: {speed: 0.8}
obstacles: [{x: 5, y: 5, radius: 0.3}]
start: {x: 0, y: 0, yaw: 0.2, joints: {turn: 0.1}}
manipulation: {joints: {turn: 0.2}, model: reduced, base_travel: 0.03}
seed: 1
timeout: 10
