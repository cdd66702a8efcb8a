cmake_minimum_required(VERSION 3.16)
project(grid_map_msgs)
foreach(dependency ament_cmake rosidl_default_generators geometry_msgs std_msgs)
  find_package(${dependency} REQUIRED)
endforeach()
rosidl_generate_interfaces(${PROJECT_NAME} msg/GridMapInfo.msg msg/GridMap.msg
  DEPENDENCIES geometry_msgs std_msgs)
ament_package()
