<launch>
  <arg name="bag" description="A ROS 2 bag with a map, odometry and joint states"/>
  <arg name="loop" default="false"/>
  <arg name="rate" default="1.0"/>
  <arg name="lockstep" default="false" description="Let the bag wait for the nodes"/>

  <!-- No follower: a replay must never command a machine. -->
  <include file="$(find-pkg-share zmp_planner)/launch/planner.launch.xml">
    <arg name="use_sim_time" value="true"/>
    <arg name="follow" value="false"/>
    <arg name="remember_payload" value="false"/>
  </include>
  <node pkg="zmp_planner" exec="replay" output="screen">
    <param name="replay.bag" value="$(var bag)" type="str"/>
    <param name="replay.loop" value="$(var loop)"/>
    <param name="replay.rate" value="$(var rate)"/>
    <param name="replay.lockstep" value="$(var lockstep)"/>
  </node>
</launch>
