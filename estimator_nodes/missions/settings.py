"""The parameters of the mission executor."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path

from estimator_nodes.parameters import group, parameter


@dataclass(frozen=True)
class BatteryParameters:
    hours: float = parameter(4.0, "How long a full battery lasts, until that has been measured.", "h", 0.01, 200)
    reserve: float = parameter(0.15, "The charge that must be left on reaching the dock.", "", 0, 0.9)
    charged: float = parameter(0.8, "It charges at least to this before it carries on.", "", 0.1, 1)


@dataclass(frozen=True)
class ExecutorParameters:
    missions_file: str = parameter("", "The site's missions. Empty: it only keeps the journal.")
    journal_file: str = parameter("", "Empty: estimator_nodes/NAMESPACE/journal.sqlite in ROS's own folder, ~/.ros.")
    journal_days: int = parameter(400, "Older entries are dropped.", "days", 1, 36500)
    incident_megabytes: float = parameter(500.0, "The most that recordings of incidents take. 0: none.", "MB", 0, 1e6)
    battery: BatteryParameters = group(BatteryParameters, prefix="battery_")
    map_file: str = parameter("", "The map, which the journal notes for the synopsis and for replays.")
    graph_file: str = parameter("", "The graph, which names the other floors' maps.")
    scan_topic: str = parameter("scan", "The laser that is recorded. Empty: none.")
    extra_scan_topics: tuple[str, ...] = parameter((), "More lasers.")


def journal_path(given: str, namespace: str) -> Path:
    home = Path(os.environ.get("ROS_HOME") or "~/.ros")
    return Path(given or home / "estimator_nodes" / namespace.strip("/") / "journal.sqlite").expanduser().absolute()
