cmake_minimum_required(VERSION 3.16)
project(control_msgs)
foreach(dependency ament_cmake rosidl_default_generators std_msgs trajectory_msgs)
  find_package(${dependency} REQUIRED)
endforeach()
rosidl_generate_interfaces(${PROJECT_NAME} msg/JointTolerance.msg msg/JointComponentTolerance.msg action/FollowJointTrajectory.action
  DEPENDENCIES std_msgs trajectory_msgs)
ament_package()
