string IDLE="IDLE"
string FOLLOWING="FOLLOWING"
string STOPPING="STOPPING"
string ARRIVED="ARRIVED"
string STOPPED="STOPPED"

std_msgs/Header header
string state
string reason    # why it is stopping or has stopped
uint64 plan_id   # changes with each plan that is taken on
float64 time     # s along the motion that is being followed
float64 duration
float64 progress # 0 to 1
float64 position_error
float64 yaw_error
uint32 stop_count  # calls of the stop service so far
bool replanning    # while STOPPING: it left its plan, is at rest, and is about to go on
builtin_interfaces/Time stop_stamp  # of the latest call of the stop service
float64 drive_latency  # s, if the tracks have been measured to differ from the machine's file; else 0
float64 arm_latency    # the same for the slowest joint
float64 track_speed    # m/s that the tracks were told one latency ago
float64 track_turn_rate  # rad/s, the same
