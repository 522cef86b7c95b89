"""The `door_coordinator` node."""

from estimator_nodes.nodes.door_coordinator.node import main

__all__ = ["main"]
