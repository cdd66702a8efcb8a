cmake_minimum_required(VERSION 3.16)
project(tf2_msgs)
foreach(dependency ament_cmake rosidl_default_generators geometry_msgs)
  find_package(${dependency} REQUIRED)
endforeach()
rosidl_generate_interfaces(${PROJECT_NAME} msg/TFMessage.msg
  DEPENDENCIES geometry_msgs)
ament_package()
