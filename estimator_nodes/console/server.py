"""The console's HTTP server, on a thread of its own. `show` and `set_map` may be called from any other."""

from __future__ import annotations

import asyncio
import json
import threading
from collections.abc import Callable
from concurrent.futures import wait
from functools import lru_cache
from importlib.resources import files
from pathlib import Path
from typing import Any

from aiohttp import web

from estimator_nodes.console.access import Access, Role
from estimator_nodes.console.clients import Act, Client, Hub, settled
from estimator_nodes.console.history import History
from estimator_nodes.console.settings import ConsoleParameters
from estimator_nodes.console.site_store import Conflict, SiteStore
from estimator_nodes.errors import EstimatorError
from estimator_nodes.maps.grid import OccupancyGrid
from estimator_nodes.maps.loading import as_grid, load_map
from estimator_nodes.maps.picture import draw_grid
from estimator_nodes.missions.mission_file import load_missions

_MAX_CLIENTS, _MAX_MESSAGE, _MAX_UPLOAD, _MAX_PIXELS, _MAX_JOBS = 32, 4096, 4 << 20, 4096, 12
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}
_REPORT_POLICY = "sandbox allow-scripts; frame-ancestors 'none'"  # its scripts get no access to the console
_picture = lru_cache(4)(draw_grid)


class Server:
    def __init__(self, parameters: ConsoleParameters, journal: Path, act: Act) -> None:
        self._given, self._access, self._hub = parameters, Access(parameters), Hub(act)
        self._site, self._history, self._cookie = SiteStore(parameters), History(journal), f"console{parameters.port}"
        self._page = {
            one.name: one.read_bytes() for one in files(__package__).joinpath("page").iterdir() if one.is_file()
        }
        self._grid: OccupancyGrid | None = None
        self._maps = self._saves = self._jobs = 0
        self._floor_grid = lru_cache(2)(lambda path, _: as_grid(load_map(path)))
        self._loop = asyncio.new_event_loop()
        try:
            self._runner = self._loop.run_until_complete(self._listen())
        except OSError as error:
            raise EstimatorError(
                f"cannot listen on {parameters.host}:{parameters.port} ({error.strerror}). Set another port."
            ) from None
        self._thread = threading.Thread(target=self._loop.run_forever, name="console", daemon=True)
        self._thread.start()

    @property
    def is_watched(self) -> bool:
        return bool(self._hub.clients)

    def show(self, **parts: object) -> None:
        """It never waits for a page."""
        self._loop.call_soon_threadsafe(
            self._hub.show, {name: json.dumps(one, allow_nan=False) for name, one in parts.items()}
        )

    def set_map(self, grid: OccupancyGrid) -> None:
        """That of the floor which the robot is on."""
        if self._grid is None or not grid.equals(self._grid):
            self._grid, self._maps = grid, self._maps + 1
            self.show(maps=self._maps)

    def close(self) -> None:
        async def end() -> None:
            await asyncio.gather(*(client.close() for client in list(self._hub.clients)), return_exceptions=True)
            await self._runner.cleanup()

        wait([asyncio.run_coroutine_threadsafe(end(), self._loop)], timeout=2)
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join(1)

    async def _listen(self) -> web.AppRunner:
        app = web.Application(middlewares=[self._guard], client_max_size=_MAX_UPLOAD)
        gets = {
            "/": self._file,
            "/page/{name}": self._file,
            "/socket": self._socket,
            "/incident/{name}": self._incident,
        }
        gets |= {
            f"/api/{name}": getattr(self, f"_get_{name}")
            for name in ("about", "map", "picture", "site", "problems", "day")
        }
        app.add_routes(
            [
                *(web.get(*one) for one in gets.items()),
                web.post("/login", self._login),
                web.post("/api/site", self._save),
            ]
        )
        await (runner := web.AppRunner(app, access_log=None)).setup()
        await web.TCPSite(runner, self._given.host, self._given.port).start()
        return runner

    @web.middleware
    async def _guard(self, request: web.Request, handler: Any) -> web.StreamResponse:
        is_open = request.path in ("/", "/login") or request.path.startswith("/page/")
        response: web.StreamResponse
        if refusal := self._access.refusal(request.headers, request.path == "/"):
            response = web.Response(status=403, text=refusal)
        elif not (is_open or self._role(request)):
            response = web.Response(status=401, text="This needs a token.")
        else:
            try:
                response = await handler(request)
            except (EstimatorError, OSError) as error:
                response = web.Response(status=409 if isinstance(error, Conflict) else 400, text=str(error))
        if not response.prepared:
            response.headers.update({**_HEADERS, **response.headers})
        return response

    def _role(self, request: web.Request) -> Role | None:
        return self._access.role(request.cookies.get(self._cookie, ""))

    async def _work(self, job: Callable[..., Any], *arguments: object) -> Any:
        """On a thread, so that frames and the stop button go on meanwhile."""
        if self._jobs >= _MAX_JOBS:
            raise EstimatorError("The console is busy. Try again in a moment.")
        self._jobs += 1
        try:
            return await self._loop.run_in_executor(None, job, *arguments)
        finally:
            self._jobs -= 1

    async def _file(self, request: web.Request) -> web.Response:
        if (name := request.match_info.get("name", "index.html")) not in self._page:
            raise web.HTTPNotFound
        return web.Response(body=self._page[name], content_type=_TYPES.get(Path(name).suffix), charset="utf-8")

    async def _login(self, request: web.Request) -> web.Response:
        token = (await request.content.read(_MAX_MESSAGE)).decode(errors="replace").strip()
        if not self._access.role(token):
            await asyncio.sleep(1)
            return web.Response(status=401, text="That token is not known.")
        (response := web.Response()).set_cookie(self._cookie, token, httponly=True, samesite="Strict")
        return response

    async def _socket(self, request: web.Request) -> web.StreamResponse:
        role = self._role(request)
        if not role or sum(one.role is role for one in self._hub.clients) >= _MAX_CLIENTS:
            return web.Response(status=503, text="Too many pages are open.")
        await (
            socket := web.WebSocketResponse(heartbeat=10, max_msg_size=_MAX_MESSAGE, compress=False, timeout=1)
        ).prepare(request)
        await Client(self._hub, socket, role).serve()
        return socket

    async def _get_about(self, _: web.Request) -> web.Response:
        def about() -> dict[str, Any]:
            given, problems, floors, missions = self._given, [], {}, {}
            try:
                floors = {name: list(graph.places)[:5000] for name, graph in self._site.floors().items()}
                missions = load_missions(Path(given.missions_file)) if given.missions_file else {}
            except EstimatorError as error:
                problems.append(str(error))
            shape = given.navigator.base.shape
            return {
                "floors": list(floors.items()),
                "missions": [one._asdict() | {"steps": list(map(str, one.steps))} for one in missions.values()],
                "outline": (shape.corners if len(shape.corners) else shape.outline(0.05)).round(3).tolist(),
                "problems": problems,
            }

        return web.json_response(await self._work(about))

    def _draw(self, floor: str | None) -> tuple[bytes, dict[str, Any]]:
        """With no floor, the map that the robot has."""
        graph = self._site.floors().get(floor) if floor is not None else None
        path = graph.files.get("map_file") if graph else None
        if not (grid := self._floor_grid(path, path.stat().st_mtime) if path else self._grid):
            raise EstimatorError("There is no map yet.")
        return _picture(grid, _MAX_PIXELS)

    async def _get_map(self, request: web.Request) -> web.Response:
        return web.json_response((await self._work(self._draw, request.query.get("floor")))[1])

    async def _get_picture(self, request: web.Request) -> web.Response:
        return web.Response(
            body=(await self._work(self._draw, request.query.get("floor")))[0], content_type="image/png"
        )

    async def _get_site(self, request: web.Request) -> web.Response:
        site = await self._work(self._site.read, request.query.get("floor", ""))
        return web.json_response(site, dumps=lambda one: json.dumps(one, default=str))

    async def _get_problems(self, _: web.Request) -> web.Response:
        return web.json_response(await self._work(self._site.problems))

    async def _get_day(self, request: web.Request) -> web.Response:
        return web.json_response(await self._work(self._history.day, request.query.get("date")))

    async def _incident(self, request: web.Request) -> web.Response:
        page = await self._work(self._history.report, request.match_info["name"])
        return web.Response(body=page, content_type="text/html", headers={"Content-Security-Policy": _REPORT_POLICY})

    async def _save(self, request: web.Request) -> web.Response:
        if self._role(request) is not Role.DRIVE:
            return web.Response(status=403, text="This token may only watch.")
        try:
            sent = json.loads(await request.read())
            floor, revision, site = str(sent["floor"]), str(sent["revision"]), sent["site"]
            json.dumps(site, ensure_ascii=False).encode()
        except (ValueError, KeyError, TypeError, RecursionError):
            raise EstimatorError("The page sent no site.") from None
        await self._work(self._site.save, floor, revision, site)
        self._saves += 1
        self.show(saves=self._saves)
        try:
            not_taken = await settled(self._hub.act("reload", "", []))
        except EstimatorError as error:
            not_taken = str(error)
        return web.json_response({"not_taken": not_taken})
