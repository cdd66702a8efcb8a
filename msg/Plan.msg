# A checked motion. Unless the status is OK, there is no motion and the message says why.
string OK="OK"
string INVALID_REQUEST="INVALID_REQUEST"
string NO_MAP="NO_MAP"
string STALE_STATE="STALE_STATE"
string FRAME_ERROR="FRAME_ERROR"
string START_OFF_MAP="START_OFF_MAP"
string GOAL_OFF_MAP="GOAL_OFF_MAP"
string START_UNSTABLE="START_UNSTABLE"
string GOAL_UNSTABLE="GOAL_UNSTABLE"
string NO_PATH="NO_PATH"
string TIMEOUT="TIMEOUT"
string CANCELLED="CANCELLED"

std_msgs/Header header  # in the map's frame
string status
string message
float64 planning_time
float64 duration
float64 min_margin
float64 recovery_time   # until then, the plan is getting out of a start that breaks a rule

trajectory_msgs/JointTrajectory arm  # samples at which the arm stands still are left out
BaseTrajectory base
ZmpTrace zmp

uint64 plan_id  # as in FollowerState; 0 unless the follower has taken this plan on
string soil     # what the plan is for: soft, firm, hard or ideal
float64 drive_latency  # s by which the tracks may answer late, as it was checked
float64 arm_latency    # the same for the slowest joint
float64[] limited_from # from each of these times on,
string[] limited_by    # this rule keeps it from being faster
float64 grip_needed    # the least safety.grip that holds the machine all through it
