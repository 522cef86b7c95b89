"""What a launch file tells the nodes that it starts, so that their hints name its arguments. It needs no ROS."""

from __future__ import annotations

import os
import re
from collections.abc import Collection

LAUNCHER = "ESTIMATOR_NODES_LAUNCHER"  # the variable that holds its process id
ARGUMENTS = "ESTIMATOR_NODES_LAUNCH_ARGUMENTS"  # and the one with the names of its arguments
_OPTION_OR_FILE = re.compile(r"(?<![^\s(])(?:--([a-z-]+)|([a-z_]+)_file)(?=[,.;)]?(?:\s|$))")


def in_launch_terms(text: str, arguments: Collection[str] | None = None) -> str:
    """With `map:=` for `map_file` and for `--map`, and so on for each argument that the launch file has."""
    known = os.environ.get(ARGUMENTS, "").split() if arguments is None else arguments

    def argument(found: re.Match[str]) -> str:
        name = (found[1] or found[2]).replace("-", "_")
        name = "params_file" if name == "params" else name
        return f"{name}:=" if name in known else found[0]

    return re.sub(r"(\w+:=),? or \1", r"\1", _OPTION_OR_FILE.sub(argument, text))
