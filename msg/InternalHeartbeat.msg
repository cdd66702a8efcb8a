# From the planner to the follower, which moves only while these say so. Not for other use.
float64 stamp      # s of ROS time
uint64[] plan_ids  # the running plan, and any on offer
bool working       # it is planning or checking; a simulated clock can wait for that
string halt        # why the machine must stop; unless its plan is revoked, a new one follows
uint64 latest_id   # of all plans offered so far; one up to this that is not named is revoked
uint64 running     # the plan that may move the machine
float64 pace       # the share of the plan's speed that the ground, as it is felt, allows the base
float64 calm       # toward 0 as the machine rocks: the share of its feedback that the follower may use
