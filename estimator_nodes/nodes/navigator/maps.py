"""The graphs, the map and the keep-out masks that the navigator drives by."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from nav_msgs.msg import OccupancyGrid as GridMessage
from rclpy.node import Node

from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.transform_buffer import frame_name
from estimator_nodes.maps.graph_file import load_building
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.maps.grid_file import load_grid
from estimator_nodes.navigation.navigator import Navigator, Phase, derived_floor
from estimator_nodes.navigation.settings import NavigatorParameters
from estimator_nodes.navigation.terrain import Terrain
from estimator_nodes.nodes.common import messages


class Maps:
    """`halt` stops the base before work that takes a while. `problems` has the topics whose last grid was refused."""

    def __init__(self, node: Node, navigator: Navigator, halt: Callable[[], None]) -> None:
        self._navigator, self._halt = navigator, halt
        self._grid: OccupancyGrid | None = None
        self._from_files: dict[str, OccupancyGrid] = {}  # masks by floor
        self._from_topic: dict[str, OccupancyGrid] = {}
        self.problems = {"map": "", "keep-out mask": ""}
        for qos in messages.ANY_MAP:
            node.create_subscription(GridMessage, "map", self._on_map, qos)
            node.create_subscription(GridMessage, "keepout_filter_mask", self._on_mask, qos)

    def configure(self, parameters: NavigatorParameters) -> None:
        """Raises EstimatorError, and then changes nothing."""
        navigator, top_speed = self._navigator, parameters.base.max_speed
        floors = load_building(Path(parameters.graph_file), top_speed) if parameters.graph_file else {}
        paths = {floor: graph.files["keepout_file"] for floor, graph in floors.items() if "keepout_file" in graph.files}
        if parameters.keepout_file:
            paths[next(iter(floors), "")] = Path(parameters.keepout_file).expanduser()
        from_files = {floor: load_grid(path) for floor, path in paths.items()}
        keepouts = self._from_topic | from_files
        if not floors and self._grid is not None:
            floors = derived_floor(Terrain(self._grid, keepouts.get("")), parameters)
        self._from_files, navigator.keepouts = from_files, keepouts
        navigator.configure(floors, parameters, self._grid)

    def _on_map(self, message: GridMessage) -> None:
        navigator = self._navigator
        if (grid := self._read("map", message)) and not (self._grid is not None and grid.equals(self._grid)):
            self._grid = grid
            if navigator.goal and not navigator.parameters.graph_file:
                navigator.end(Phase.FAILED, "the map was replaced. Send the goal again.")
            self._renew("map")

    def _on_mask(self, message: GridMessage) -> None:
        """It belongs to the floor that the robot is on."""
        floor = self._navigator.floor
        before = self._from_topic.get(floor)
        if (mask := self._read("keep-out mask", message)) and not (before is not None and mask.equals(before)):
            self._from_topic[floor] = mask
            self._navigator.keepouts = self._from_topic | self._from_files
            self._renew("keep-out mask")

    def _read(self, what: str, message: GridMessage) -> OccupancyGrid | None:
        frame, given = frame_name(self._navigator.parameters.global_frame_id), frame_name(message.header.frame_id)
        try:
            if what != "map" and given not in (frame, ""):
                raise EstimatorError(f"its frame is {given[:60]!r}. Publish it in {frame}.")
            grid = OccupancyGrid.from_message(message)
        except EstimatorError as error:
            self.problems[what] = f"the {what} was refused: {error}"
            return None
        if self._navigator.floors or what != "map":
            self.problems[what] = ""
        return grid

    def _renew(self, what: str) -> None:
        navigator = self._navigator
        self._halt()
        try:
            if navigator.parameters.graph_file:
                navigator.set_floor(navigator.floor, self._grid)
            elif self._grid is not None:
                terrain = Terrain(self._grid, navigator.keepouts.get(""))
                navigator.configure(derived_floor(terrain, navigator.parameters), navigator.parameters, terrain)
            self.problems[what] = ""
        except EstimatorError as error:
            self.problems[what] = f"the {what} was refused: {error}"
            navigator.end(Phase.FAILED, self.problems[what])
            navigator.floors = {}
