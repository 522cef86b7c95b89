"""Driving on a graph: the policy, obstacle avoidance, safety stops and health checks. No ROS and no wall time."""
