"""Corrective Gradient Refinement."""
