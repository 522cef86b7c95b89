"""The filter over the pose and a changing map."""
