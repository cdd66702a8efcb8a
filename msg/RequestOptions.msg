bool execute     # false only plans; true also hands the plan to the follower
float64 timeout  # s; 0 takes the planner's `timeout` parameter
uint32 seed

bool use_start                       # plan from `start` instead of the measured state
geometry_msgs/PoseStamped start      # an empty frame_id is the map's frame
sensor_msgs/JointState start_joints  # joints left out are at home

bool use_payload  # plan with `payload`; with `execute`, it also becomes the machine's payload
Payload payload

Obstacle[] obstacles
SoilZone[] soil_zones

string method  # of planning a drive; empty takes the planner's `method` parameter
