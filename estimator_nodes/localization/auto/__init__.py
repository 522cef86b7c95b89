"""The default filter: one track, and the places that compete with it."""
