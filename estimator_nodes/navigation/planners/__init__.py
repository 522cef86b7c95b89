"""Routes on the graph, and the local path along a route."""
