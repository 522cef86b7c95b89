"""The one costmap, in layers: the map, the lasers, the cameras, people's paths and the route's corridor."""
