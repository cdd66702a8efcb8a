rosbag2_bagfile_information:
  compression_format: ''
  compression_mode: ''
  custom_data: null
  duration:
    nanoseconds: 2120000000
  files:
  - duration:
      nanoseconds: 2120000000
    message_count: 509
    path: bag.mcap
    starting_time:
      nanoseconds_since_epoch: 2340000000
  message_count: 509
  relative_file_paths:
  - bag.mcap
  ros_distro: rosbags
  starting_time:
    nanoseconds_since_epoch: 2340000000
  storage_identifier: mcap
  topics_with_message_count:
  - message_count: 5
    topic_metadata:
      name: /grid_map
      offered_qos_profiles: ''
      serialization_format: cdr
      type: grid_map_msgs/msg/GridMap
      type_description_hash: 
        RIHS01_343b0e72887541beda6b035cc053f2d6fffaad9d6dcb2773c15a808dfca31fde
  - message_count: 1
    topic_metadata:
      name: /zmp_planner/payload
      offered_qos_profiles: ''
      serialization_format: cdr
      type: zmp_planner/msg/PayloadState
      type_description_hash: 
        RIHS01_b951b3a238436a68fa454c98b408b619be15fc82b115911a6589a0071c107799
  - message_count: 2
    topic_metadata:
      name: /zmp_planner/plan
      offered_qos_profiles: ''
      serialization_format: cdr
      type: zmp_planner/msg/Plan
      type_description_hash: 
        RIHS01_eb225adadbd6033a4c59e8658ed0f55aa46f49b438457e4eac523b46b0a56128
  - message_count: 0
    topic_metadata:
      name: /tf_static
      offered_qos_profiles: ''
      serialization_format: cdr
      type: tf2_msgs/msg/TFMessage
      type_description_hash: 
        RIHS01_e369d0f05a23ae52508854b66f6aa0437f3449d652e8cbf22d5abe85d020f087
  - message_count: 0
    topic_metadata:
      name: /tf
      offered_qos_profiles: ''
      serialization_format: cdr
      type: tf2_msgs/msg/TFMessage
      type_description_hash: 
        RIHS01_e369d0f05a23ae52508854b66f6aa0437f3449d652e8cbf22d5abe85d020f087
  - message_count: 108
    topic_metadata:
      name: /odom
      offered_qos_profiles: ''
      serialization_format: cdr
      type: nav_msgs/msg/Odometry
      type_description_hash: 
        RIHS01_3cc97dc7fb7502f8714462c526d369e35b603cfc34d946e3f2eda2766dfec6e0
  - message_count: 108
    topic_metadata:
      name: /joint_states
      offered_qos_profiles: ''
      serialization_format: cdr
      type: sensor_msgs/msg/JointState
      type_description_hash: 
        RIHS01_a13ee3a330e346c9d87b5aa18d24e11690752bd33a0350f11c5882bc9179260e
  - message_count: 68
    topic_metadata:
      name: /cmd_vel
      offered_qos_profiles: ''
      serialization_format: cdr
      type: geometry_msgs/msg/TwistStamped
      type_description_hash: 
        RIHS01_5f0fcd4f81d5d06ad9b4c4c63e3ea51b82d6ae4d0558f1d475229b1121db6f64
  - message_count: 1
    topic_metadata:
      name: /joint_trajectory
      offered_qos_profiles: ''
      serialization_format: cdr
      type: trajectory_msgs/msg/JointTrajectory
      type_description_hash: 
        RIHS01_179b33eba59d676f6d967ac71fe35e7ca2f64b2f3928f4a018cec115e213796e
  - message_count: 107
    topic_metadata:
      name: /zmp_planner/margin
      offered_qos_profiles: ''
      serialization_format: cdr
      type: zmp_planner/msg/ZmpMargin
      type_description_hash: 
        RIHS01_2eabea0b5239f1b9a064dc089658e7fd2900ff5d10ccaa06b18f4fc26cbeab72
  - message_count: 109
    topic_metadata:
      name: /zmp_planner/follower_state
      offered_qos_profiles: ''
      serialization_format: cdr
      type: zmp_planner/msg/FollowerState
      type_description_hash: 
        RIHS01_9af8aecf6e3a2cd3b7db6bb1dd292b6388f3d970b4c9f93b71a9686f40dcba9b
  version: 8
