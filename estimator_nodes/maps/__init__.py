"""Occupancy grids, vector maps and their files."""
