"""The site's files as the page edits them: one floor's graph, and its docks. No other file is ever written."""

from __future__ import annotations

import hashlib
import threading
import time
from pathlib import Path
from typing import Any

import yaml

from estimator_nodes.console.settings import ConsoleParameters
from estimator_nodes.errors import EstimatorError
from estimator_nodes.files import read_yaml
from estimator_nodes.maps.docks import parse_docks
from estimator_nodes.maps.graph import DEFAULT_WIDTH, Graph
from estimator_nodes.maps.graph_file import WITH_ZONES, load_building, parse_graph
from estimator_nodes.missions.site_check import check_site
from estimator_nodes.navigation.site import keepout_of, read_site
from estimator_nodes.output_files import write_atomically

_EDITED = {"places": dict, "vertices": dict, "edges": list, "zones": dict}
_MAX_EDGES, _MAX_VERSIONS = 5000, 100


class Conflict(EstimatorError):
    """Someone else has changed a file since the page read it."""


class SiteStore:
    def __init__(self, parameters: ConsoleParameters) -> None:
        self._given, self._lock = parameters, threading.Lock()
        self._docks = Path(database).expanduser().resolve() if (database := parameters.dock.database) else None

    def floors(self) -> dict[str, Graph]:
        return load_building(Path(self._given.graph_file)) if self._given.graph_file else {}

    def read(self, floor: str) -> dict[str, Any]:
        """`locked` says why the graph cannot be edited, and `docks_locked` why the docks cannot."""
        with self._lock:
            site = read_site(self._given.navigator)
            graph, path = site.written.get(floor), self._path(site.written, floor)
            revision, locked = self._revision(path), _why_locked(graph, path)
            content = read_yaml(path, names=True) if path and not locked else _drawn(graph)
        edited = {key: content.get(key) or kind() for key, kind in _EDITED.items()}
        edited["docks"] = {name: list(dock.pose) for name, dock in site.docks.items() if dock.floor == floor}
        about = {"revision": revision, "file": str(path or ""), "locked": locked, "docks_locked": self._why_no_docks()}
        return about | {"site": edited, "width": content.get("width", DEFAULT_WIDTH)}

    def save(self, floor: str, revision: str, edited: Any) -> None:
        """Both files are checked before either is written."""
        if not isinstance(edited, dict) or any(
            not isinstance(edited.get(key), kind) for key, kind in {**_EDITED, "docks": dict}.items()
        ):
            raise EstimatorError("the page sent no site.")
        with self._lock:
            floors = self.floors()
            path = self._path(floors, floor)
            if revision != self._revision(path):
                raise Conflict("Someone else has changed the site's files since you opened them, so nothing was saved.")
            changes = dict(self._new_docks(floor, next(iter(floors), ""), edited["docks"]))
            if path and not _why_locked(floors.get(floor), path):
                changes |= _new_graph(path, edited, len(floors) > 1)
            for file, content in changes.items():
                _replace(file, yaml.safe_dump(content, sort_keys=False, default_flow_style=None, allow_unicode=True))

    def problems(self) -> list[dict[str, Any]]:
        given = self._given
        try:
            found = check_site(given.navigator, given.map_file, given.doors_file, given.missions_file)
        except EstimatorError as error:
            return [{"text": str(error), "floor": "", "place": []}]
        return [problem._asdict() for problem in found]

    def _path(self, floors: dict[str, Graph], floor: str) -> Path | None:
        if floors and floor not in floors:
            raise EstimatorError("there is no such floor.")
        return floors[floor].path if floors else None

    def _revision(self, path: Path | None) -> str:
        return hashlib.sha256(b"\0".join(file.read_bytes() for file in (path, self._docks) if file)).hexdigest()

    def _why_no_docks(self) -> str:
        if not self._docks:
            return "Start the robot with docks:=FILE to place a dock. A new file needs only the line `docks: {}`."
        return "" if "docks" in read_yaml(self._docks, strict=False) else "The docks stand in Nav2's parameter file."

    def _new_docks(self, floor: str, first: str, poses: dict[str, Any]) -> dict[Path, Any]:
        if not self._docks or self._why_no_docks():
            return {}
        content = read_yaml(self._docks, strict=False, names=True)
        old, entries = parse_docks(content, self._given.global_frame_id), content["docks"] or {}
        kept = {name: entries[name] for name, dock in old.items() if (dock.floor or first) != floor}
        if taken := kept.keys() & poses.keys():
            raise EstimatorError(f"a dock on another floor is named {taken.pop()}.")
        new = {"type": "", "frame": self._given.global_frame_id} | ({"floor": floor} if floor != first else {})
        content["docks"] = kept | {name: entries.get(name, new) | {"pose": pose} for name, pose in poses.items()}
        return {} if parse_docks(content, self._given.global_frame_id) == old else {self._docks: content}


def _new_graph(path: Path, edited: dict[str, Any], needs_edges: bool) -> dict[Path, Any]:
    old = read_yaml(path, names=True)
    if all((old.get(key) or kind()) == edited[key] for key, kind in _EDITED.items()):
        return {}
    content = old | {key: edited[key] for key in _EDITED} | ({"version": WITH_ZONES} if edited["zones"] else {})
    content = {key: value for key, value in content.items() if value or key == "places" or key not in _EDITED}
    graph = parse_graph(content, path.parent)
    if needs_edges and not graph.edges:
        raise EstimatorError("with several floors, each needs corridors.")
    keepout_of(graph, None)  # which refuses zones that are too far apart
    return {path: content}


def _why_locked(graph: Graph | None, path: Path | None) -> str:
    if not (graph and path):
        return "Start the robot with graph:=FILE to draw its site. A new file needs only `version: 1` and `places: {}`."
    if path.suffix.lower() not in (".yaml", ".yml"):
        return "This graph is another program's. Edit it there."
    return f"A graph of over {_MAX_EDGES} edges cannot be edited here." * (len(graph.edges) > _MAX_EDGES)


def _drawn(graph: Graph | None) -> dict[str, Any]:
    if graph is None:
        return {}
    edges = graph.edges[:_MAX_EDGES]
    return {
        "places": dict(list(graph.places.items())[:_MAX_EDGES]),
        "vertices": {str(end): graph.vertices[end].tolist() for edge in edges for end in edge[:2]},
        "edges": [{"from": str(edge.start), "to": str(edge.end), "width": edge.width} for edge in edges],
    }


def _replace(path: Path, text: str) -> None:
    """The version before goes into a folder beside it. The first, with someone's comments, is never dropped."""
    folder, mode = path.with_name(path.name + ".previous"), path.stat().st_mode
    write_atomically(folder / f"{time.strftime('%Y%m%d-%H%M%S')}-{time.time_ns() % 10**9:09d}.yaml", path.read_bytes())
    write_atomically(path, text, edits=True)
    path.chmod(mode)
    for old in sorted(folder.glob("????????-??????-?????????.yaml"))[1:-_MAX_VERSIONS]:
        old.unlink()
