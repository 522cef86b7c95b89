"""Scan matching: features, what they are matched to, and the one matcher."""
