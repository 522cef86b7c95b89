"""The `localizer` node."""

from estimator_nodes.nodes.localizer.node import main

__all__ = ["main"]
