"""Localization for indoor robots. docs/architecture.md lists the public names; all others are private."""
