"""What the robot does when it makes no progress."""
