"""How the robot is really set up, from the laser's own motion set against the odometry."""
