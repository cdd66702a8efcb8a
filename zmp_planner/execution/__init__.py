"""Following, stopping, watching and rechecking: plain logic with no ROS in it."""
