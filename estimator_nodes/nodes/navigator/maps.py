"""The graphs, the map and the keep-out masks that the navigator drives by."""

from __future__ import annotations

from concurrent.futures import Future, ThreadPoolExecutor

from nav_msgs.msg import OccupancyGrid as GridMessage
from rclpy.node import Node

from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.transform_buffer import frame_name
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.navigation.costmap.static_layer import MaskFit
from estimator_nodes.navigation.navigator import Navigator, Phase
from estimator_nodes.navigation.settings import NavigatorParameters
from estimator_nodes.navigation.site import Site, SiteFiles, has_edges, prepare_site, read_site
from estimator_nodes.nodes.common import messages


class Maps:
    """Maps are prepared on a thread. The robot drives on meanwhile if its map has only grown, and else stands.

    The two problems say why the last grid was refused, and `doubt` why a mask may not do what it should.
    """

    def __init__(self, node: Node, navigator: Navigator) -> None:
        self._navigator, self._must_wait = navigator, False
        self._grid: OccupancyGrid | None = None
        self._files = SiteFiles({}, {}, {}, {})
        self._from_topic: dict[str, OccupancyGrid] = {}  # masks by floor
        self.map_problem = self._unreadable_mask = ""
        self._worker = ThreadPoolExecutor(1, "map")
        self._preparing: Future[Site] | None = None
        self._is_outdated = False  # what is being prepared
        for qos in messages.ANY_MAP:
            node.create_subscription(GridMessage, "map", self._on_map, qos)
            node.create_subscription(GridMessage, "keepout_filter_mask", self._on_mask, qos)

    @property
    def mask_problem(self) -> str:
        if self._navigator.costmap.static.mask_fit is MaskFit.OFF_MAP:
            return "the keep-out mask lies off the map. Check its origin and resolution."
        return self._unreadable_mask

    @property
    def doubt(self) -> str:
        idle = self._navigator.costmap.static.mask_fit is MaskFit.NO_ZONE_ON_MAP
        return "No zone of the keep-out mask lies on the map. Check its origin and resolution." * idle

    def close(self) -> None:
        self._worker.shutdown(wait=False, cancel_futures=True)

    @property
    def wait(self) -> str:
        """Why the robot must stand for now, if it must."""
        if not self._must_wait:
            return ""
        size = f" of {self._grid.width} by {self._grid.height} cells" if self._grid else ""
        return f"getting the map{size} ready, with its keep-out zones."

    def follow(self) -> None:
        """Call this often. Of the maps that come while one is being prepared, the last is next."""
        if self._preparing and self._preparing.done():
            work, self._preparing = self._preparing, None
            self._must_wait = False
            self._take(work)
            if self._is_outdated:
                self._prepare()
        self._navigator.say_preparing(self.wait)

    def configure(self, parameters: NavigatorParameters) -> None:
        """Raises EstimatorError, and then changes nothing."""
        navigator, files = self._navigator, read_site(parameters)
        floors, keepouts = files.written, self._keepouts(files)
        if not has_edges(floors):
            keepout = keepouts.get(next(iter(floors), ""))
            floors = {} if self._grid is None else prepare_site(self._grid, keepout, floors, parameters).floors
        self._use(files, keepouts)
        self._preparing, self._must_wait = None, False
        navigator.configure(floors, parameters, self._grid)

    def reload(self) -> None:
        """Read the files again, also on the way. Raises EstimatorError, and then changes nothing."""
        files = read_site(self._navigator.parameters)
        if files.written.keys() != self._files.written.keys():
            raise EstimatorError("the floors are others now. Restart the navigator.")
        self._use(files, self._keepouts(files))
        self._renew()

    def _keepouts(self, files: SiteFiles) -> dict[str, OccupancyGrid]:
        floors = {*files.written, *files.masks, *self._from_topic}
        return {floor: mask for floor in floors if (mask := files.keepout(floor, self._from_topic.get(floor)))}

    def _use(self, files: SiteFiles, keepouts: dict[str, OccupancyGrid]) -> None:
        navigator = self._navigator
        self._files, navigator.keepouts, navigator.docks = files, keepouts, files.docks
        navigator.speed_limits.masks = navigator.speed_limits.masks | files.speed_masks
        navigator.floor = navigator.floor if navigator.floor in files.written else next(iter(files.written), "")

    def _on_map(self, message: GridMessage) -> None:
        navigator = self._navigator
        try:
            grid = OccupancyGrid.from_message(message)
        except EstimatorError as error:
            self.map_problem = f"the map was refused: {error}"
            return
        self.map_problem *= not navigator.floors
        if self._grid is not None and grid.equals(self._grid):
            return
        self._grid = grid
        is_first = self._must_wait and not navigator.floors  # so that a mapper's stream cannot keep it from ending
        if is_first or (len(navigator.floors) == 1 and navigator.costmap.static.is_kept_by(grid)):
            self._prepare()
            return
        if navigator.goal and not has_edges(self._files.written):
            navigator.end(Phase.FAILED, "the map was replaced by one of another place. Send the goal again.")
        self._renew()

    def _on_mask(self, message: GridMessage) -> None:
        """It belongs to the floor that the robot is on."""
        navigator = self._navigator
        frame, given = frame_name(navigator.parameters.global_frame_id), frame_name(message.header.frame_id)
        try:
            if given not in (frame, ""):
                raise EstimatorError(f"its frame is {given[:60]!r}. Publish it in {frame}.")
            mask, self._unreadable_mask = OccupancyGrid.from_message(message), ""
        except EstimatorError as error:
            self._unreadable_mask = f"the keep-out mask was refused: {error}"
            return
        if (before := self._from_topic.get(navigator.floor)) is None or not mask.equals(before):
            self._from_topic[navigator.floor] = mask
            navigator.keepouts = self._keepouts(self._files)
            self._renew()

    def _renew(self) -> None:
        if self._grid is not None or has_edges(self._files.written):
            if self._preparing:
                self._preparing.cancel()
            self._must_wait, self._preparing = True, None
            self._prepare()

    def _prepare(self) -> None:
        navigator, self._is_outdated = self._navigator, self._preparing is not None
        if not self._is_outdated:
            written = self._files.written
            keepout = navigator.keepouts.get(navigator.floor)
            self._preparing = self._worker.submit(prepare_site, self._grid, keepout, written, navigator.parameters)

    def _take(self, work: Future[Site]) -> None:
        navigator = self._navigator
        try:
            floors, static = work.result()
            navigator.configure(floors, navigator.parameters, static)
            self.map_problem = ""
        except EstimatorError as error:
            self.map_problem = f"the map, with its keep-out zones, was refused: {error}"
            navigator.end(Phase.FAILED, self.map_problem)
            navigator.floors = {}
