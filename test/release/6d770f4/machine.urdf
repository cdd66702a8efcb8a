<?xml version="1.0"?>
<!-- A made-up 16 t forwarder. Every figure is an assumption. base_link lies on the ground under the
     middle of the rear axle, and carries the bunk and the crane. The grapple hangs on two free joints. -->
<robot name="forwarder">
  <link name="base_link">
    <inertial><origin xyz="0.6 0 0.85"/><mass value="6300"/><inertia ixx="4200" iyy="14000" izz="16500" ixy="0" ixz="0" iyz="0"/></inertial>
    <collision><origin xyz="0.3 0 1.0"/><geometry><box size="5.4 2.8 0.8"/></geometry></collision>
    <collision><origin xyz="-0.2 0 2.1"/><geometry><box size="4.4 2.6 1.4"/></geometry></collision>
  </link>
  <link name="front_frame">
    <inertial><origin xyz="1.9 0 0.35"/><mass value="7500"/><inertia ixx="6000" iyy="9000" izz="9500" ixy="0" ixz="0" iyz="0"/></inertial>
    <collision><origin xyz="2.0 0 0.35"/><geometry><box size="3.0 2.8 1.3"/></geometry></collision>
    <collision><origin xyz="1.5 0 1.8"/><geometry><box size="1.6 1.7 1.6"/></geometry></collision>
  </link>
  <joint name="hinge" type="revolute">
    <parent link="base_link"/><child link="front_frame"/><origin xyz="3.3 0 0.9"/><axis xyz="0 0 1"/>
    <limit lower="-0.75" upper="0.75" effort="120000" velocity="0.4"/>
  </joint>

  <link name="column">
    <inertial><origin xyz="0 0 0.9"/><mass value="750"/><inertia ixx="330" iyy="330" izz="30" ixy="0" ixz="0" iyz="0"/></inertial>
    <collision><origin xyz="0 0 1.15"/><geometry><box size="0.45 0.45 2.3"/></geometry></collision>
  </link>
  <joint name="slew" type="revolute">
    <parent link="base_link"/><child link="column"/><origin xyz="2.7 0 1.4"/><axis xyz="0 0 1"/>
    <limit lower="0" upper="6.283" effort="35000" velocity="0.6"/>
  </joint>
  <link name="boom">
    <inertial><origin xyz="1.8 0 0"/><mass value="550"/><inertia ixx="10" iyy="730" izz="730" ixy="0" ixz="0" iyz="0"/></inertial>
    <collision><origin xyz="2.0 0 0"/><geometry><box size="4.0 0.25 0.35"/></geometry></collision>
  </link>
  <joint name="boom" type="revolute">
    <parent link="column"/><child link="boom"/><origin xyz="0 0 2.3"/><axis xyz="0 -1 0"/>
    <limit lower="-0.4" upper="1.4" effort="160000" velocity="0.4"/>
  </joint>
  <link name="stick">
    <inertial><origin xyz="1.3 0 0"/><mass value="330"/><inertia ixx="5" iyy="230" izz="230" ixy="0" ixz="0" iyz="0"/></inertial>
    <collision><origin xyz="1.4 0 0"/><geometry><box size="2.8 0.22 0.28"/></geometry></collision>
  </link>
  <joint name="stick" type="revolute">
    <parent link="boom"/><child link="stick"/><origin xyz="4.0 0 0"/><axis xyz="0 -1 0"/>
    <limit lower="-2.7" upper="-0.1" effort="90000" velocity="0.55"/>
  </joint>
  <link name="telescope">
    <inertial><origin xyz="-0.9 0 0"/><mass value="150"/><inertia ixx="2" iyy="50" izz="50" ixy="0" ixz="0" iyz="0"/></inertial>
    <collision><origin xyz="-0.95 0 0"/><geometry><box size="1.9 0.16 0.2"/></geometry></collision>
  </link>
  <joint name="telescope" type="prismatic">
    <parent link="stick"/><child link="telescope"/><origin xyz="2.9 0 0"/><axis xyz="1 0 0"/>
    <limit lower="0" upper="1.7" effort="40000" velocity="0.8"/>
  </joint>

  <link name="hanger">
    <inertial><origin xyz="0 0 -0.1"/><mass value="20"/><inertia ixx="0.2" iyy="0.2" izz="0.1" ixy="0" ixz="0" iyz="0"/></inertial>
  </link>
  <joint name="tip" type="continuous">
    <parent link="telescope"/><child link="hanger"/><axis xyz="0 1 0"/>
  </joint>
  <link name="grapple">
    <inertial><origin xyz="0 0 -0.75"/><mass value="300"/><inertia ixx="30" iyy="30" izz="15" ixy="0" ixz="0" iyz="0"/></inertial>
    <collision><origin xyz="0 0 -0.75"/><geometry><box size="0.5 0.9 1.1"/></geometry></collision>
  </link>
  <joint name="tilt" type="revolute">
    <parent link="hanger"/><child link="grapple"/><origin xyz="0 0 -0.15"/><axis xyz="1 0 0"/>
    <limit lower="-1.2" upper="1.2" effort="0" velocity="10"/>
  </joint>
  <link name="jaws"/>
  <joint name="jaws" type="fixed">
    <parent link="grapple"/><child link="jaws"/><origin xyz="0 0 -1.05"/>
  </joint>
</robot>
