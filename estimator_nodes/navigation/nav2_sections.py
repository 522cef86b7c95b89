"""What the navigator takes from Nav2's sections of a parameter file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from estimator_nodes.parameter_file import Adopted, ParameterFile
from estimator_nodes.safety.nav2_limits import nav2_limits


def from_nav2(files: Sequence[ParameterFile], written: Mapping[str, object]) -> Adopted:
    """`written` are the values that were given for our own node, which hold."""
    adopted = nav2_limits(files, written)
    for file in files:
        docking = file.foreign_values("docking_server")
        found = {
            "stop_on_refused_goal": bool(file.foreign_values("bt_navigator")),
            "dock_database": docking.get("dock_database") or (str(file.path) if docking.get("docks") else ""),
        }
        for name, value in found.items():
            if value and name not in written:
                adopted.values[name] = value
                adopted.notes.append(f"{name} is {value}, by Nav2's sections in {file.path}.")
    return adopted
