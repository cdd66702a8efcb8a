<?xml version="1.0"?>
<!-- A made-up 7.5 t truck with steered front wheels and a flat bed. Every figure is an assumption.
     base_link lies on the ground under the middle of the rear axle. -->
<robot name="site_truck">
  <link name="base_link">
    <inertial><origin xyz="1.9 0 1.1"/><mass value="7500"/><inertia ixx="4500" iyy="19000" izz="20500" ixy="0" ixz="0" iyz="0"/></inertial>
    <collision><origin xyz="0.9 0 1.1"/><geometry><box size="3.8 2.3 0.9"/></geometry></collision>
    <collision><origin xyz="3.6 0 1.75"/><geometry><box size="1.6 2.3 2.2"/></geometry></collision>
  </link>
  <link name="bed"/>
  <joint name="bed" type="fixed">
    <parent link="base_link"/><child link="bed"/><origin xyz="0.8 0 1.55"/>
  </joint>
</robot>
