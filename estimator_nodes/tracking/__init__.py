"""People, and other things that move."""
