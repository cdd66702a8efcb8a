# The made-up 20 t excavator, with a drive train like a real one's. The pump, the power, the pull,
# the slew and the cylinders are from a Cat 320's data sheet: each cylinder's stroke is spread evenly over
# its joint's range, and its rod is taken to fill half of its bore. The delays are assumed.
format: 1
name: excavator_20t_hydraulic
urdf: excavator_20t.urdf
support:
  tracks: {length: 3.6, width: 2.8, shoe_width: 0.6}  # the length on the ground, idler to sprocket
base_limits: {speed: 1.5, reverse_speed: 1.5, acceleration: 0.7, yaw_rate: 0.6, yaw_acceleration: 0.5}
drive: {delay: 0.25, lag: 0.3, deadband: 0.05, gyro_loop: null, power: 85000, pull: 205000}
pump_flow: 0.00715
joints:
  slew: {acceleration: 0.6, effort: 74000, flow: 0.003, delay: 0.4, lag: 0.15}
  boom: {acceleration: 0.7, home: 0.7, effort: 580000, flow: [0.0168, 0.0084], delay: 0.35, lag: 0.15}
  stick: {acceleration: 1.0, home: -2.2, effort: 190000, flow: [0.0054, 0.0108], delay: 0.3, lag: 0.15}
  bucket: {acceleration: 2.0, home: -1.2, effort: 73000, flow: [0.0021, 0.0042], delay: 0.25, lag: 0.1}
payload_frame: load
