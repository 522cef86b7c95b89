"""The web page from which people watch and steer the robot, and its server. It knows no ROS."""
