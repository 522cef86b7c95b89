"""The command line and the offline tools behind it."""
