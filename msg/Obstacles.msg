# All the obstacles that hold for every request. Each message replaces the one before.
std_msgs/Header header  # frame_id is the map's frame, or empty
Obstacle[] obstacles
