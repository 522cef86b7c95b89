"""The console's parameters. A launch file gives it the other nodes' values of all but the first four."""

from __future__ import annotations

from dataclasses import dataclass

from estimator_nodes.navigation.settings import DockParameters, NavigatorParameters
from estimator_nodes.parameters import declarations, group, parameter, with_known
from estimator_nodes.perception.feed import FrameParameters

_NAVIGATORS = "As for the navigator."


@dataclass(frozen=True)
class ConsoleParameters:
    host: str = parameter("127.0.0.1", "The address to listen on. Any but this machine's own needs token_file.")
    port: int = parameter(8787, "The port to listen on.", "", 1, 65535)
    token_file: str = parameter("", "Holds a token to drive and one to watch. It is made if it does not exist.")
    allowed_hosts: tuple[str, ...] = parameter(
        (), "Names under which browsers reach it, besides addresses and its own."
    )
    map_file: str = parameter("", "As for the localizer.")
    doors_file: str = parameter("", "As for the localizer.")
    missions_file: str = parameter("", "As for the mission executor.")
    journal_file: str = parameter("", "As for the mission executor.")
    graph_file: str = parameter("", _NAVIGATORS)
    keepout_file: str = parameter("", _NAVIGATORS)
    speed_mask_file: str = parameter("", _NAVIGATORS)
    robot_radius: float = parameter(0.25, _NAVIGATORS, "m", 0.05, 2)
    footprint: str = parameter("", _NAVIGATORS)
    clearance: float = parameter(0.1, _NAVIGATORS, "m", 0.01, 1)
    max_off_graph: float = parameter(3.0, _NAVIGATORS, "m", 0, 100)
    dock: DockParameters = group(DockParameters, prefix="dock_")
    global_frame_id: str = parameter("map", "The map's frame.")
    frames: FrameParameters = group(FrameParameters, prefix="")

    @property
    def navigator(self) -> NavigatorParameters:
        return with_known(NavigatorParameters(), {name: value for name, _, value in declarations(self)})
