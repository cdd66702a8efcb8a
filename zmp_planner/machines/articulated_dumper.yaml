# An example: a made-up dumper whose frame bends to steer. Its load rides in the skip.
format: 1
urdf: articulated_dumper.urdf
support:
  wheels: [[0, 1.0], [0, -1.0], [3.1, 1.0], [3.1, -1.0]]
steering: {kind: articulated, joint: hinge}
base_limits: {speed: 3.0, reverse_speed: 2.0, acceleration: 0.9, yaw_rate: 0.7, yaw_acceleration: 1.0}
payload_frame: skip
