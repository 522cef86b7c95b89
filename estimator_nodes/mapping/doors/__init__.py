"""Finding hinged doors in scans with known poses: guesses from straight edges, a fit of each, and a verdict."""
