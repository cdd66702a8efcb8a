# For OPERA's ZX200, and UNTRIED there. zx200_ros2 runs on Humble and this package on Jazzy, and ROS
# does not support traffic between the two: build zx200_ros2 on Jazzy too. No one launch file of its
# gives both the arm's controller and the odometry, so start two, and then this from this folder:
#   ros2 launch zx200_unity zx200_standby.launch.py           # the arm, with no namespace
#   ros2 launch zx200_navigation ekf_localization.launch.py   # the odometry, in /zx200
#   ros2 launch zmp_planner planner.launch.xml params:=params.yaml \
#       cmd_vel:=/zx200/tracks/cmd_vel odom:=/zx200/odometry/global
# OPERA gives no elevation map: publish grid_map, or set map.survey. Its simulator keeps the last
# twist for ever, so a follower that dies leaves the tracks running: put a timeout in between.
/**:
  ros__parameters:
    machine: machine.yaml
    imu:
      link: body_link              # on the cab
    safety:
      soil: firm
      margin: 0.3
      slope_error_deg: 2.0
      clearance: 0.3
      grip: 0.6                    # dry sand or loam; wet clay has half
      height_error: 0.08           # lidar under trees
      position_error: 0.05         # RTK
    follower:
      stamped_twist: false
      arm_action: /upper_arm_controller/follow_joint_trajectory
      held_joints: [bucket_end_joint]
