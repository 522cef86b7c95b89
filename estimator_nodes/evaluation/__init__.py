"""Trials in simulation, their referees, and the figures by which runs are judged."""
