format: 1
machine: machine.yaml
terrain: {file: ground.asc, xy_unit: m, z_unit: m}
payload: {mass: 500}
safety: {soil: soft}
obstacles: stems.csv
keep_out: [[[12, -12], [18, -12], [18, -18]]]
start: {x: 0, y: 0, yaw: 0}
relocation: {x: 0.6, y: 0, yaw: 0}
