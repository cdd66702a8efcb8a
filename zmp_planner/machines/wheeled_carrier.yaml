# An example: a made-up skid-steered carrier with no arm. Its load rides on the deck.
format: 1
urdf: wheeled_carrier.urdf
support:
  wheels: [[1.3, 0.9], [0, 0.9], [-1.3, 0.9], [1.3, -0.9], [0, -0.9], [-1.3, -0.9]]
base_limits: {speed: 3.0, reverse_speed: 1.5, acceleration: 1.2, yaw_rate: 1.0, yaw_acceleration: 1.0}
payload_frame: deck
