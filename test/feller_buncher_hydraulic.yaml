# The reference machine with a drive train like a real one's. Its pump, flows and power are scaled from
# a Cat 320's data sheet, and its delays from OPERA's model of the ZX200. Its efforts are assumed.
name: feller_buncher_hydraulic
urdf: ../zmp_planner/machines/feller_buncher.urdf
support:
  tracks: {length: 5.0, width: 3.23, shoe_width: 0.6}
base_limits: {speed: 1.5, reverse_speed: 1.5, acceleration: 1.0, yaw_rate: 0.8, yaw_acceleration: 0.6666666666666666}
drive: {delay: 0.3, lag: 0.4, deadband: 0.05, gyro_loop: null, power: 130000}
pump_flow: 0.00715
joints:
  slew: {acceleration: 1.5707963267948966, home: 0, effort: 130000, flow: 0.003, delay: 0.9, lag: 0.08}
  boom: {acceleration: 1.5707963267948966, home: -0.5235987755982988, effort: 480000, flow: 0.015, delay: 0.65, lag: 0.15}
  stick: {acceleration: 1.5707963267948966, home: -2.0943951023931953, effort: 300000, flow: 0.011, delay: 0.43, lag: 0.15}
  head_pitch: {acceleration: 1.5707963267948966, home: 1.0471975511965976, effort: 120000, flow: 0.004, delay: 0.31, lag: 0.12}
  head_roll: {acceleration: 1.5707963267948966, home: -1.5707963267948966, effort: 90000, flow: 0.002, delay: 0.31, lag: 0.1}
payload_frame: grip
reduced:
  slew: slew
  reach: {boom: 1, stick: -2, head_pitch: 1}
