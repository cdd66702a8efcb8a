<launch>
  <arg name="params" default="$(find-pkg-share zmp_planner)/config/zmp_planner.yaml" description="The parameter file of all nodes"/>
  <arg name="use_sim_time" default="false"/>
  <arg name="follow" default="true" description="Start the follower, without which nothing moves"/>
  <arg name="remember_payload" default="true" description="Sets payload.remember"/>
  <arg name="rviz" default="false"/>
  <arg name="grid_map" default="grid_map" description="grid_map_msgs/GridMap in"/>
  <arg name="odom" default="odom" description="nav_msgs/Odometry in"/>
  <arg name="joint_states" default="joint_states" description="sensor_msgs/JointState in"/>
  <arg name="imu" default="imu" description="sensor_msgs/Imu in, if there is one"/>
  <arg name="cmd_vel" default="cmd_vel" description="geometry_msgs/TwistStamped out"/>
  <arg name="steering_angle" default="steering_angle" description="std_msgs/Float64MultiArray out, if the machine steers"/>
  <arg name="joint_trajectory" default="joint_trajectory" description="trajectory_msgs/JointTrajectory out"/>

  <!-- ROS only warns of a missing parameter file, and the machine would drive on the defaults. -->
  <let name="params_must_exist" value="$(file-content '$(var params)')"/>

  <group>
    <set_parameter name="use_sim_time" value="$(var use_sim_time)"/>
    <set_remap from="grid_map" to="$(var grid_map)"/>
    <set_remap from="odom" to="$(var odom)"/>
    <set_remap from="joint_states" to="$(var joint_states)"/>
    <set_remap from="imu" to="$(var imu)"/>
    <set_remap from="cmd_vel" to="$(var cmd_vel)"/>
    <set_remap from="steering_angle" to="$(var steering_angle)"/>
    <set_remap from="joint_trajectory" to="$(var joint_trajectory)"/>

    <node pkg="zmp_planner" exec="planner" output="screen">
      <param from="$(var params)"/>
      <param name="payload.remember" value="$(var remember_payload)"/>
    </node>
    <node pkg="zmp_planner" exec="monitor" output="screen">
      <param from="$(var params)"/>
      <param name="payload.remember" value="$(var remember_payload)"/>
    </node>
    <node pkg="zmp_planner" exec="display" output="screen">
      <param from="$(var params)"/>
      <param name="payload.remember" value="$(var remember_payload)"/>
    </node>
    <!-- On Ctrl-C the follower brakes first, and must not be killed meanwhile. -->
    <node pkg="zmp_planner" exec="follower" output="screen" sigkill_timeout="60" if="$(var follow)">
      <param from="$(var params)"/>
      <param name="payload.remember" value="$(var remember_payload)"/>
    </node>
    <node pkg="rviz2" exec="rviz2" args="-d $(find-pkg-share zmp_planner)/config/zmp_planner.rviz" if="$(var rviz)"/>
  </group>
</launch>
