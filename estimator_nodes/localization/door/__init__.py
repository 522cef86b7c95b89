"""The filter over the pose and the angles of doors."""
