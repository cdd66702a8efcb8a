format: 1
name: tiny crane
urdf: machine.urdf
xacro_args: {}
root_pose: {xyz: [0, 0, 0.3], rpy: [0, 0, 0]}
support:
  tracks: {length: 2, width: 1.6, shoe_width: 0.3, centre: [0.1, 0]}
  polygon: [[1, 0.8], [-0.9, 0.8], [-0.9, -0.8], [1, -0.8]]
base_limits: {speed: 1, reverse_speed: 0.5, acceleration: 1, yaw_rate: 1, yaw_acceleration: 1, jerk: 20}
joints:
  turn: {speed: 1, acceleration: 2, jerk: 50}
  out: {lower: 0.1, upper: 0.9, acceleration: 1, home: 0.5}
hold: {flap: 0.5}
links:
  base: {mass: 1000, com: [0, 0, 0.1], inertia: [200, 300, 400]}
  turret: {mass: 100, inertia: [5, 5, 5, 0, 0, 0]}
  jib: {mass: 50, shapes: [{size: [1, 0.1, 0.1], xyz: [-0.3, 0, 0], rpy: [0, 0, 0]}]}
payload_frame: jib
reduced: {slew: turn, reach: {out: 1}}
