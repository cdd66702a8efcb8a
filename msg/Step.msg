# One step of a job. Only the fields of its kind are read.
string PICK=pick
string PLACE=place
string STOW=stow
string REACH=reach
string RELOCATION=relocation
string MANIPULATION=manipulation
string kind

ToolGoal tool   # of a pick, a place or a reach
bool any_order  # of a pick: it may change places with such picks next to it

geometry_msgs/PoseStamped goal  # of a relocation, as in Relocate
bool use_goal_yaw
geometry_msgs/Point[] via

sensor_msgs/JointState joints   # of a relocation or a manipulation
string model                    # of a manipulation, as in Manipulate
float64 base_travel
