# Where the payload frame's origin has to be. Units are m and rad.
geometry_msgs/PoseStamped goal  # only x, y and yaw count; an empty frame_id is the map's frame
bool use_goal_yaw               # true asks for that heading of the frame's x axis
float64 height                  # above the ground there
bool use_z                      # true takes `z` in place of `height`
float64 z                       # in the map's frame
float64 tolerance 0.05

bool use_max_tilt               # true holds the axis `upright` near the vertical
float64 max_tilt_deg
float64[3] upright [0.0, 0.0, 1.0]

bool use_grasp                  # true if the machine has to be able to take `grasp` there
Payload grasp
bool drive true                 # false keeps the base where it is

string obstacle                 # the id of one that the tool may touch; its place is then meant
bool use_goal                   # true takes `goal` even so, as for a spot on a truck's bed
