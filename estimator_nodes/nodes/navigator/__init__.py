"""The `navigator` node."""

from estimator_nodes.nodes.navigator.node import main

__all__ = ["main"]
