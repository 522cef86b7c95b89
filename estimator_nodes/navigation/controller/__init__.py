"""From a local path to a velocity."""
