"""ROS 2 wiring and message conversion. The only package that imports rclpy."""
