"""Making the map, and what belongs on it, from drives."""
