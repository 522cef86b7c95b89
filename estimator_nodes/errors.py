"""The project's one base exception."""


class EstimatorError(Exception):
    """Input was refused. The message names the file, key or topic, and the cure."""


OUT_OF_MEMORY = "there is too little memory for this input. Use a coarser or smaller map, or a shorter recording."
