# Load three bundles of logs from both sides, on a side slope of 10 degrees, and drive on.
machine: forwarder
terrain: {slope_deg: 10, downhill_deg: 270}
start: {x: 0, y: 0}
safety: {soil: firm, grip: 0.65, height_error: 0.05}
payload: {bunk_mass: 2000}
job:
  - pick: {x: 2, y: 5.5, height: 0.4, grasp: &logs {mass: 700, size: [3, 0.5, 0.5], inertia: [30, 540, 540]}}
  - stow: {}
  - pick: {x: 3, y: -5, height: 0.4, grasp: *logs}
  - stow: {}
  - pick: {x: 18, y: 5.5, height: 0.4, grasp: *logs}
  - stow: {}
  - relocation: {x: 30, y: 0}
