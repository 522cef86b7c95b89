"""Making maps from recordings, keeping them true, and learning doors. docs/algorithms.md explains it."""
