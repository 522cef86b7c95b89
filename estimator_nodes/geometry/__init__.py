"""Poses and the transform buffer."""
