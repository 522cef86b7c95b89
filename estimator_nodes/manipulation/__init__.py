"""The arm, and opening doors with it. No ROS and no wall time."""
