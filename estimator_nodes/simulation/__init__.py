"""A simulated world, robot and sensors."""
