# The tracked feller buncher of Song and Sharf (arXiv 2105.04396).
format: 1
urdf: feller_buncher.urdf
support:
  tracks: {length: 5.0, width: 3.23, shoe_width: 0.6}
base_limits: {speed: 2.78, reverse_speed: 1.0, acceleration: 1.0, yaw_rate: 2.0, yaw_acceleration: 0.6666666666666666}
drive:
  gyro_loop: {proportional: 0.5, integral: 5}
joints:  # ranges and speeds come from the URDF
  slew: {acceleration: 1.5707963267948966, home: 0}
  boom: {acceleration: 1.5707963267948966, home: -0.5235987755982988}
  stick: {acceleration: 1.5707963267948966, home: -2.0943951023931953}
  head_pitch: {acceleration: 1.5707963267948966, home: 1.0471975511965976}
  head_roll: {acceleration: 1.5707963267948966, home: -1.5707963267948966}
payload_frame: grip
reduced:
  slew: slew
  reach: {boom: 1, stick: -2, head_pitch: 1}
