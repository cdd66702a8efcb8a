# One file serves every node, so that they agree. These are the defaults. SI units and radians,
# unless a name ends in _deg. A misspelt name stops the node, with a suggestion.
/**:
  ros__parameters:
    machine: feller_buncher        # a built-in name, or the path of a machine file
    use_robot_description: false   # take the URDF from robot_description, not from the machine file
    timeout: 30.0                  # for a request that gives none
    max_state_age: 0.5             # odometry, joint states and IMU are stale after this
    handover_time: 2.0             # how long a plan runs on after its goal, map or load has changed
    method: auto                   # of planning a drive: hybrid_a_star, paper, or auto by the ground

    map:
      layer: elevation
      obstacle_layer: ""           # cells at 0.5 or more in this layer are obstacles
      variance_layer: ""           # in m^2, raises safety.height_error
      grip_layer: ""               # in place of safety.grip, where it is not NaN
      stiffness_layer: ""          # in N/m^3, in place of safety.soil
      max_age: 0.0                 # since it arrived; 0 accepts a map of any age
      memory: 100.0                # megabytes for the ground that a moving map has shown; 0 is none
      survey: ""                   # a raster to start from, which live maps overrule
      survey_frame: map            # the frame that it is placed in, and live maps have to be in
      survey_origin: [0.0, 0.0]    # the raster's x and y at that frame's origin
      survey_yaw: 0.0              # rad from the raster's x axis to that frame's, anticlockwise

    frames:
      base: ""                     # the base frame's name in tf, if the URDF has no link there
      pose_from_tf: false          # take the base's pose from tf, and not from odom

    safety:
      margin: 0.15                 # from the ZMP to the support polygon's edge
      friction: 0.7                # -1 turns the rule off
      max_roughness: 0.35          # of the ground under the hull, from the resting plane
      max_start_roughness: 0.0     # a start that is too rough, but less than this, is driven off
      centre_line: true            # keep weight on both tracks while driving
      max_slope_deg: 90.0
      slope_error_deg: 0.0         # the rules hold if the true ground tilts this much more
      soil: ""                     # soft, firm, hard or ideal; empty is firm
      grip: -1.0                   # the least along the tracks; -1 is 0.3, for wet clay
      height_error: -1.0           # the RMS of bumps that the map misses; -1 is 0.08
      position_error: 0.0          # the RMS of the pose's error
      clearance: 0.0               # on top of the gap that errors and bumps take
      max_hole: 0.5                # unknown patches up to this size are filled
      blind_radius: -1.0           # unknown ground this near the machine is filled; -1 is automatic

    base_limits:                   # -1 keeps the machine file's
      speed: -1.0
      reverse_speed: -1.0
      acceleration: -1.0
      yaw_rate: -1.0
      yaw_acceleration: -1.0
      jerk: -1.0

    payload:                       # until the set_payload service is first called
      mass: 0.0
      com: [0.0, 0.0, 0.0]
      inertia: [0.0, 0.0, 0.0]     # zeros are those of a block of green wood
      hang: 0.0                    # how far below the payload frame it swings; 0 if it is held
      remember: true               # keep what set_payload gave under ROS_HOME; launch sets this

    imu:                           # its pose, unless tf or the URDF has it on a link that moves
      link: ""                     # that xyz and rpy are in; empty is the base frame
      xyz: [0.0, 0.0, 0.0]
      rpy: [0.0, 0.0, 0.0]

    follower:
      max_position_error: 0.75     # beyond any of these three, it stops
      max_yaw_error: 0.35
      max_joint_error: 0.15
      planner_timeout: 1.0         # it stops if the planner is silent this long
      arm_action: ""               # a FollowJointTrajectory action, in place of joint_trajectory
      stamped_twist: true          # false sends cmd_vel as a plain Twist
      held_joints: [""]            # not planned, but the arm's controller wants them in each message
      steering_joints: [""]        # of steered wheels, if their controller takes an angle for each
      brake_release_time: 0.0      # from releasing parking_brake to the first command

    display:
      radius: 100.0                # of the terrain and the standable grid, around the machine
      period: 5.0                  # the least time between two drawings of them

    simulator:
      scenario: ""                 # the scenario file that gives its ground and start
      slip: 0.0
      lag: 0.2
      pose_noise: 0.0
      map_size: 0.0                # of a map that moves, at 2 Hz and with shadows; 0 gives one whole
      map_cell: 0.2
      map_noise: 0.03
      height_error: 0.0            # these three as under safety, but they are the truth
      position_error: 0.0
      grip: -1.0                   # -1 is the least that is planned for
      imu_link: ""                 # it publishes this link's attitude on imu

    replay:
      bag: ""
      rate: 1.0
      loop: false
      lockstep: false  # the bag waits for the monitor and the planner, as on a busy computer
