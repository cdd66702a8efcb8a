# From the planner to the follower, which runs a plan only while these name it. Not for other use.
float64 stamp  # s of ROS time
uint64[] plan_ids
bool working   # it is planning or checking; a simulated clock can wait for that
string halt    # why those plans must stop, to be followed by a new one
