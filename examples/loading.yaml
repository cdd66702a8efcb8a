# Dig three buckets from a bank and empty each over a truck, all under a power line.
machine: excavator_20t
terrain: {slope_deg: 4, downhill_deg: 90}
start: {x: 0, y: 0}
safety: {soil: firm, grip: 0.65, height_error: 0.03, clearance: 0.1}
obstacles:
  - {shape: box, id: truck, x: 6, y: -6.5, length: 8, width: 2.5, height: 2.4}
  - {shape: line, points: [[12, -20], [12, 20]], height: 10}  # it keeps 3 m away
job:
  - pick: {x: 14, y: 1, height: -0.1, grasp: &soil {mass: 1600, size: [0.9, 0.9, 0.5]}}
  - place: {x: 8.5, y: -6.5, height: 4}
  - pick: {x: 14, y: 2, height: -0.1, grasp: *soil}
  - place: {x: 7.5, y: -6.5, height: 4}
  - pick: {x: 14, y: 3, height: -0.1, grasp: *soil}
  - place: {x: 6.5, y: -6.5, height: 4}
