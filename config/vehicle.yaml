# The planner on a vehicle: give this to planner.launch.xml as `params`. Its neighbours' settings
# are in neighbours.yaml.
/**:
  ros__parameters:
    machine: feller_buncher
    map:
      max_age: 2.0                 # a mapper that dies then stops the machine
    frames:
      pose_from_tf: true           # from a localiser; the tracks' own odometry is no map pose
    safety:
      soil: firm
      margin: 0.3
      slope_error_deg: 2.0
      clearance: 0.3
      grip: 0.6                    # dry sand or loam; wet clay has half
      height_error: 0.08           # lidar under trees
      position_error: 0.05         # RTK
    follower:
      arm_action: arm_controller/follow_joint_trajectory
