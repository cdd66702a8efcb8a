<?xml version="1.0"?>
<!-- A made-up excavator of the 20 t class. Every figure is an assumption, not a maker's data.
     base_link lies on the ground under the slew axis. Positive joint angles raise. -->
<robot name="excavator_20t">
  <link name="base_link">
    <inertial><origin xyz="0 0 0.5"/><mass value="7200"/><inertia ixx="7000" iyy="10500" izz="16000" ixy="0" ixz="0" iyz="0"/></inertial>
    <collision><origin xyz="0 1.1 0.45"/><geometry><box size="4.4 0.6 0.9"/></geometry></collision>
    <collision><origin xyz="0 -1.1 0.45"/><geometry><box size="4.4 0.6 0.9"/></geometry></collision>
    <collision><origin xyz="0 0 0.75"/><geometry><box size="1.8 1.6 0.6"/></geometry></collision>
  </link>
  <link name="house">
    <inertial><origin xyz="-1.3 0 0.6"/><mass value="9300"/><inertia ixx="6500" iyy="13000" izz="17000" ixy="0" ixz="0" iyz="0"/></inertial>
    <collision><origin xyz="-1.1 0 0.6"/><geometry><box size="3.3 2.7 1.2"/></geometry></collision>
    <collision><origin xyz="0.5 0.9 1"/><geometry><box size="1.6 0.9 1.9"/></geometry></collision>
  </link>
  <link name="boom">
    <inertial><origin xyz="2.7 0 0.3"/><mass value="1900"/><inertia ixx="150" iyy="5300" izz="5200" ixy="0" ixz="0" iyz="0"/></inertial>
    <collision><origin xyz="2.85 0 0"/><geometry><box size="5.7 0.5 0.6"/></geometry></collision>
  </link>
  <link name="stick">
    <inertial><origin xyz="1.1 0 0"/><mass value="950"/><inertia ixx="30" iyy="800" izz="790" ixy="0" ixz="0" iyz="0"/></inertial>
    <collision><origin xyz="1.45 0 0"/><geometry><box size="2.9 0.35 0.45"/></geometry></collision>
  </link>
  <link name="bucket">
    <inertial><origin xyz="0.7 0 0.1"/><mass value="650"/><inertia ixx="120" iyy="150" izz="170" ixy="0" ixz="0" iyz="0"/></inertial>
    <collision><origin xyz="0.7 0 0"/><geometry><box size="1.4 1.1 0.8"/></geometry></collision>
  </link>
  <!-- In the home pose its z axis is upright. -->
  <link name="load"/>

  <joint name="slew" type="continuous">
    <parent link="base_link"/><child link="house"/><origin xyz="0 0 1.05"/><axis xyz="0 0 1"/>
    <limit effort="100000" velocity="1.1"/>
  </joint>
  <joint name="boom" type="revolute">
    <parent link="house"/><child link="boom"/><origin xyz="0.15 0 0.8"/><axis xyz="0 -1 0"/>
    <limit lower="-0.6" upper="1.1" effort="1000000" velocity="0.45"/>
  </joint>
  <joint name="stick" type="revolute">
    <parent link="boom"/><child link="stick"/><origin xyz="5.7 0 0"/><axis xyz="0 -1 0"/>
    <limit lower="-2.65" upper="-0.5" effort="1000000" velocity="0.65"/>
  </joint>
  <joint name="bucket" type="revolute">
    <parent link="stick"/><child link="bucket"/><origin xyz="2.9 0 0"/><axis xyz="0 -1 0"/>
    <limit lower="-2.4" upper="0.6" effort="1000000" velocity="1.0"/>
  </joint>
  <joint name="load" type="fixed">
    <parent link="bucket"/><child link="load"/><origin xyz="0.7 0 0" rpy="0 -2.7 0"/>
  </joint>
</robot>
