# An example: a made-up truck with steered front wheels. Its load rides on the bed.
format: 1
urdf: site_truck.urdf
support:
  wheels: [[0, 0.98], [0, -0.98], [3.5, 0.98], [3.5, -0.98]]
steering: {kind: ackermann, max_angle: 0.62, rate: 0.45}
base_limits: {speed: 3.5, reverse_speed: 1.5, acceleration: 1.0, yaw_rate: 0.7, yaw_acceleration: 1.0}
payload_frame: bed
