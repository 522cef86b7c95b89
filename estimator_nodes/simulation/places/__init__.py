"""Buildings that are hard to localize in, drawn from a seed, each with a rough map and a drive through it."""

from estimator_nodes.simulation.places.place import KINDS, Place, make_place

__all__ = ["KINDS", "Place", "make_place"]
