# An example: a made-up 20 t excavator. Its reduced model is derived from the URDF.
format: 1
urdf: excavator_20t.urdf
support:
  tracks: {length: 3.6, width: 2.8, shoe_width: 0.6}  # the length on the ground, idler to sprocket
base_limits: {speed: 1.5, reverse_speed: 1.5, acceleration: 0.7, yaw_rate: 0.6, yaw_acceleration: 0.5}
joints:
  slew: {acceleration: 0.6}
  boom: {acceleration: 0.7, home: 0.7}
  stick: {acceleration: 1.0, home: -2.2}
  bucket: {acceleration: 2.0, home: -1.2}
payload_frame: load
