# OPERA's Hitachi ZX200 (pwri-opera/zx200_ros2). UNTRIED on that machine and in its simulators.
# The masses, dead times and joint speeds are OPERA's. The centres of mass, the efforts, the oil,
# the power and the tracks' response are assumed: run `calibrate`, and hold `check` against
# Hitachi's load chart.
format: 1
urdf: package://zx200_description/urdf/zx200.xacro
root_pose: {xyz: [-0.16, 0.046, 0]}
support:
  tracks: {length: 3.37, width: 2.8, shoe_width: 0.6}
base_limits: {speed: 0.9, reverse_speed: 0.9, acceleration: 0.5, yaw_rate: 0.35, yaw_acceleration: 0.4}
drive: {delay: 0.3, lag: 0.4, deadband: 0.05, gyro_loop: null, power: 80000}
pump_flow: 0.0063
joints:
  swing_joint: {speed: 1.1, acceleration: 0.35, home: 0, effort: 68000, flow: 0.003, delay: 0.93, lag: 0.15}
  boom_joint: {speed: 0.45, acceleration: 0.7, home: -1.08, effort: 490000, flow: 0.017, delay: 0.65, lag: 0.15}
  arm_joint: {speed: 1.1, acceleration: 1.0, home: 2.53, effort: 190000, flow: 0.011, delay: 0.43, lag: 0.15}
  bucket_joint: {speed: 1.1, acceleration: 2.0, home: 1.62, effort: 73000, flow: 0.004, delay: 0.31, lag: 0.15}
hold: {bucket_end_joint: 0}
payload_frame: bucket_end_link
links:
  track_link: {mass: 7434, com: [0.16, -0.05, 0.5], inertia: auto}
  body_link: {mass: 9086, com: [-1.2, 0, 0.7], inertia: auto}
  boom_link: {mass: 2130, com: [2.0, 0, 2.0], inertia: auto}
  arm_link: {mass: 1010, com: [0.4, 0, 0.8], inertia: auto}
  bucket_link: {mass: 660, com: [0.25, 0, 0.65], inertia: auto}
