"""Starting nodes together, for the launch files and the demo."""
