<?xml version="1.0"?>
<package format="3">
  <name>grid_map_msgs</name>
  <version>0.0.0</version>
  <description>The wire format of grid_map's messages, for tests where the real package is absent</description>
  <maintainer email="maintainers@example.invalid">zmp_planner maintainers</maintainer>
  <license>Apache-2.0</license>
  <buildtool_depend>ament_cmake</buildtool_depend>
  <buildtool_depend>rosidl_default_generators</buildtool_depend>
  <depend>geometry_msgs</depend>
  <depend>std_msgs</depend>
  <member_of_group>rosidl_interface_packages</member_of_group>
  <export>
    <build_type>ament_cmake</build_type>
  </export>
</package>
