<robot name="tiny">
  <link name="base"/>
  <link name="turret"/>
  <link name="jib"/>
  <link name="flap"/>
  <joint name="turn" type="continuous"><parent link="base"/><child link="turret"/><origin xyz="0 0 0.5"/><axis xyz="0 0 1"/></joint>
  <joint name="out" type="prismatic"><parent link="turret"/><child link="jib"/><origin xyz="0.5 0 0.5"/><limit lower="0" upper="1" velocity="1"/></joint>
  <joint name="flap" type="revolute"><parent link="base"/><child link="flap"/><limit lower="0" upper="1" velocity="1"/></joint>
</robot>
