"""The project's one base exception."""


class EstimatorError(Exception):
    """Input was refused. The message names the file, key or topic, and the cure."""
