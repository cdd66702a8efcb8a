<?xml version="1.0"?>
<!-- A made-up six-wheeled, skid-steered carrier of 4 t with no arm. Every figure is an assumption.
     base_link lies on the ground between the middle wheels. -->
<robot name="wheeled_carrier">
  <link name="base_link">
    <inertial><origin xyz="0.1 0 0.85"/><mass value="4000"/><inertia ixx="1700" iyy="4400" izz="5300" ixy="0" ixz="0" iyz="0"/></inertial>
    <collision><origin xyz="0 0 0.95"/><geometry><box size="3.6 2.1 1.1"/></geometry></collision>
  </link>
  <link name="deck"/>
  <joint name="deck" type="fixed">
    <parent link="base_link"/><child link="deck"/><origin xyz="-0.4 0 1.5"/>
  </joint>
</robot>
