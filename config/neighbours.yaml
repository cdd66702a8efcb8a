# What the controllers and Nav2 need beside the planner, for the feller_buncher. Merge each section
# into that package's own parameter file.
diff_drive_controller:
  ros__parameters:
    left_wheel_names: [left_sprocket]
    right_wheel_names: [right_sprocket]
    wheel_separation: 2.63         # between the shoes' middles
    wheel_radius: 0.4
    base_frame_id: base_link
    enable_odom_tf: true           # a localiser adds map -> odom
    cmd_vel_timeout: 0.5           # then it stops the tracks, as hard as the limits below allow
    # Wider than base_limits, since the follower's corrections come on top of the plan.
    linear.x.max_velocity: 2.8
    linear.x.min_velocity: -1.0
    linear.x.max_acceleration: 2.0
    linear.x.max_deceleration: -2.0
    linear.x.max_acceleration_reverse: -2.0
    linear.x.max_deceleration_reverse: 2.0
    angular.z.max_velocity: 2.4
    angular.z.min_velocity: -2.4
    angular.z.max_acceleration: 1.4
    angular.z.max_deceleration: -1.4
    angular.z.max_acceleration_reverse: -1.4
    angular.z.max_deceleration_reverse: 1.4

arm_controller:                    # a joint_trajectory_controller
  ros__parameters:
    joints: [slew, boom, stick, head_pitch, head_roll]   # exactly the planned joints
    command_interfaces: [position]
    state_interfaces: [position, velocity]
    interpolation_method: splines  # the curve that was checked
    allow_partial_joints_goal: false
    # A stop then goes on from what was commanded. From the measured state, which trails that, it
    # would begin with a step back.
    interpolate_from_desired_state: true
    constraints:
      goal_time: 2.0               # the follower's own patience
      # By default a joint that still creeps at 0.01 rad/s by then aborts the goal. The follower
      # measures rest itself.
      stopped_velocity_tolerance: 0.0
      # Or else an abort freezes the arm in one cycle. It needs ros2_controllers 4.39, and a speed
      # limit on each joint in the URDF.
      decelerate_on_cancel: true
      # trajectory: its speed times its lag, and follower.max_joint_error. The other: its own limit.
      slew: {trajectory: 0.35, max_deceleration_on_cancel: 1.57}
      boom: {trajectory: 0.35, max_deceleration_on_cancel: 1.57}
      stick: {trajectory: 0.35, max_deceleration_on_cancel: 1.57}
      head_pitch: {trajectory: 0.35, max_deceleration_on_cancel: 1.57}
      head_roll: {trajectory: 0.35, max_deceleration_on_cancel: 1.57}

# In place of diff_drive_controller, for steered wheels. Remap cmd_vel to its ~/reference. Nothing
# limits its stop after the timeout, so only a plan for soil allows for a follower that dies.
ackermann_steering_controller:
  ros__parameters:
    reference_timeout: 0.5         # what the follower counts on; the default is 1
    wheelbase: 3.5                 # the site_truck's

# For a hinge, or for wheels that take angles. Remap steering_angle to its ~/commands.
steering_controller:               # a forward_command_controller
  ros__parameters:
    joints: [hinge]                # or the wheels' joints, as in follower.steering_joints
    interface_name: position

global_costmap:
  global_costmap:
    ros__parameters:
      # By default, Nav2 takes unknown ground and every value under 100 for free.
      track_unknown_space: true
      trinary_costmap: false
      lethal_cost_threshold: 12    # even one heading of the eight that cannot stand
      plugins: [static_layer]
      static_layer:
        plugin: nav2_costmap_2d::StaticLayer
        map_topic: /zmp_planner/standable
        map_subscribe_transient_local: true
