<launch>
  <arg name="scenario" default="$(find-pkg-share zmp_planner)/examples/valley.yaml" description="Gives the ground and the start"/>
  <arg name="params" default="$(find-pkg-share zmp_planner)/config/simulation.yaml"/>

  <include file="$(find-pkg-share zmp_planner)/launch/planner.launch.xml">
    <arg name="params" value="$(var params)"/>
    <arg name="remember_payload" value="false"/>
  </include>
  <node pkg="zmp_planner" exec="simulator" output="screen">
    <param from="$(var params)"/>
    <param name="simulator.scenario" value="$(var scenario)" type="str"/>
  </node>
</launch>
