# Fell the 12 marked trees of 60, on a slope of 12 degrees, and bring each to the strip road at y = 0.
machine: feller_buncher
terrain: {slope_deg: 12, downhill_deg: 180}
start: {x: 0, y: 0}
safety: {soil: firm, grip: 0.65, height_error: 0.05, clearance: 0.1}
obstacles: thinning_stems.csv
job:
  - pick: {marked: fell, mass: mass_kg, height: 1.3, max_tilt_deg: 5}
  - place: {spots: [[10, 0], [20, 0], [30, 0], [40, 0], [50, 0]], height: 1.5, max_tilt_deg: 10}
