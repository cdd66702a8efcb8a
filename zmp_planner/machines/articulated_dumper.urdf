<?xml version="1.0"?>
<!-- A made-up 10 t dumper whose frame bends to steer. Every figure is an assumption.
     base_link lies on the ground under the middle of the rear axle, and the skip rides in front. -->
<robot name="articulated_dumper">
  <link name="base_link">
    <inertial><origin xyz="0 0 1.15"/><mass value="5500"/><inertia ixx="3200" iyy="3900" izz="4300" ixy="0" ixz="0" iyz="0"/></inertial>
    <collision><origin xyz="0 0 1.65"/><geometry><box size="2.2 2.4 2.1"/></geometry></collision>
  </link>
  <link name="front_frame">
    <inertial><origin xyz="1.3 0 0.2"/><mass value="4500"/><inertia ixx="2600" iyy="2300" izz="3900" ixy="0" ixz="0" iyz="0"/></inertial>
    <collision><origin xyz="1.6 0 0.5"/><geometry><box size="2.2 2.4 1.5"/></geometry></collision>
  </link>
  <joint name="hinge" type="revolute">
    <parent link="base_link"/><child link="front_frame"/><origin xyz="1.7 0 0.9"/><axis xyz="0 0 1"/>
    <limit lower="-0.62" upper="0.62" effort="80000" velocity="0.4"/>
  </joint>
  <link name="skip"/>
  <joint name="skip" type="fixed">
    <parent link="front_frame"/><child link="skip"/><origin xyz="1.3 0 0.4"/>
  </joint>
</robot>
