"""What the filters share: models of motion, of sensors and of change."""
