# An example: a made-up forwarder, whose frame bends to steer and whose grapple hangs freely.
format: 1
urdf: machine.urdf
support:
  wheels: [[0, 1.15], [0, -1.15], [5.2, 1.15], [5.2, -1.15]]
steering: {kind: articulated, joint: hinge}
base_limits: {speed: 2.0, reverse_speed: 1.5, acceleration: 0.7, yaw_rate: 0.5, yaw_acceleration: 0.8}
joints:
  slew: {acceleration: 0.8, home: 3.1416}  # over the bunk
  boom: {acceleration: 0.8, home: 1.1}
  stick: {acceleration: 1.0, home: -2.0}
  telescope: {acceleration: 1.5}
passive: [tip, tilt]
payload_frame: jaws
bunk: {size: [4.4, 2.6, 1.4], xyz: [-0.2, 0, 2.1]}
