format: 1
machine: machine.yaml
terrain: {slope_deg: 5, downhill_deg: 90}
payload: {bunk_mass: 1000}
safety: {rocking: false, friction: 0.6}
obstacles: [stems.csv, {shape: line, points: [[30, -20], [30, 20]], height: 9}]
start: {x: 0, y: 0}
job:
  - relocation: {x: 0.6, y: 0}
