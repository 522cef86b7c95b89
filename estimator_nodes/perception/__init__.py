"""From raw sensor data to clean points in the base frame."""
