# A machine file, drafted from the URDF. SI units and radians.
# Fill in what is blank, and hold each GUESS against the maker's data. Then look at the result:
#   zmp-planner check THIS_FILE --plot machine.png
format: 1
urdf: machine.urdf

# GUESS: puts the base frame on the ground, amid the support. x has to be forward.
root_pose: {xyz: [0, 0, 0], rpy: [0, 0, 0]}

# GUESS: from the lowest shapes. `length` is idler to sprocket; too long is unsafe.
support:
  tracks: {length: 4.18, width: 2.8, shoe_width: 0.6}

# GUESS: gentle values for a machine of this size. Take the maker's.
base_limits: {speed: 0.91, reverse_speed: 0.91, acceleration: 0.5, yaw_rate: 0.33, yaw_acceleration: 0.36}

# GUESS: the longest chain, with gentle limits and a compact `home` to drive with.
joints:
  slew: {speed: 0.44, acceleration: 0.48, home: 0}
  boom: {speed: 0.44, acceleration: 0.48, home: 0.5}
  stick: {speed: 0.44, acceleration: 0.48, home: -2.51}
  bucket: {speed: 0.44, acceleration: 0.48, home: -0.9}

# GUESS: the link that holds the load, whose `com` counts from this link's origin.
payload_frame: load
