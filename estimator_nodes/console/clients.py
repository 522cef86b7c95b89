"""The pages that are connected: what each is sent, what it may ask, and who drives."""

from __future__ import annotations

import asyncio
import json
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from aiohttp import WSCloseCode, WSMsgType, web

from estimator_nodes.console.access import Role
from estimator_nodes.errors import EstimatorError
from estimator_nodes.files import finite_number

# It gets a command's name, text and numbers. It may return a future of why that failed, or of an empty text.
Act = Callable[[str, str, list[float]], "Future[str] | None"]
_NUMBERS = {
    **dict.fromkeys(("stop", "resume", "cancel", "confirm", "answer", "place", "dock", "start", "drop"), 0),
    **dict.fromkeys(("goal", "pose", "simulate"), 3),
    "move": 1,
    "drive": 2,
}
_SETS_OFF = ("resume", "place", "dock", "goal", "start", "drive")
_RATE, _BURST = 80.0, 160.0  # messages a second, and at once
_UNSEEN = 2  # frames on their way to one page
_OLD_PICTURE, _KEEPS_THE_WHEEL, _PATIENCE = 0.5, 1.5, 5.0  # s
_MAX_TEXT, _MAX_NUMBER = 500, 1e7


class Hub:
    """It runs on the server's thread. `parts` are JSON by name, and each page gets the newest of what has changed."""

    def __init__(self, act: Act) -> None:
        self.act, self.parts, self.clients = act, dict[str, str](), set["Client"]()
        self.driver: Client | None = None
        self.driven_at = 0.0

    def show(self, parts: Mapping[str, str]) -> None:
        self.parts |= parts
        for client in self.clients:
            client.has_news.set()

    def is_driven_by_another(self, client: Client) -> bool:
        return self.driver not in (None, client) and time.monotonic() - self.driven_at < _KEEPS_THE_WHEEL


class Client:
    """A page says when it has drawn a frame. So a slow one gets fewer frames, and never old ones."""

    def __init__(self, hub: Hub, socket: web.WebSocketResponse, role: Role) -> None:
        self._hub, self._socket, self.role, self.has_news = hub, socket, role, asyncio.Event()
        self._sent: dict[str, str] = {}
        self._frames, self._seen, self._allowance, self._heard_at = 0, 0, _BURST, time.monotonic()
        self._is_driving = self.was_stopped = False
        self._jobs: set[asyncio.Task[None]] = set()

    async def serve(self) -> None:
        self._hub.clients.add(self)
        self.has_news.set()
        self._start(self._send_frames())
        try:
            async for message in self._socket:
                if message.type is not WSMsgType.TEXT or not self._is_within_rate():
                    await self._socket.close(code=WSCloseCode.POLICY_VIOLATION)
                else:
                    self._hear(message.data)
        finally:
            self._hub.clients.discard(self)
            if self._hub.driver is self:
                self._hub.driver = None
            if self._is_driving:
                self._hub.act("drive", "", [0.0, 0.0])
            for job in list(self._jobs):
                job.cancel()

    async def close(self) -> None:
        await self._socket.close(code=WSCloseCode.GOING_AWAY)

    def _start(self, work: Any) -> None:
        self._jobs.add(job := asyncio.create_task(work))
        job.add_done_callback(self._forget)

    def _forget(self, job: asyncio.Task[None]) -> None:
        self._jobs.discard(job)
        with suppress(asyncio.CancelledError, ConnectionError):  # the page has gone
            job.result()

    async def _send_frames(self) -> None:
        while True:
            await self.has_news.wait()
            self.has_news.clear()
            news = {name: text for name, text in self._hub.parts.items() if self._sent.get(name) is not text}
            if news and self._frames - self._seen < _UNSEEN:
                self._frames, self._sent = self._frames + 1, self._sent | news
                head = {"frame": self._frames, "sent": time.monotonic(), "role": self.role.value}
                head["is_driven"] = self._hub.is_driven_by_another(self)
                parts = "".join(f', "{name}": {text}' for name, text in news.items())
                await self._socket.send_str(f"{json.dumps(head)[:-1]}{parts}}}")

    def _is_within_rate(self) -> bool:
        before, self._heard_at = self._heard_at, time.monotonic()
        self._allowance = min(self._allowance + _RATE * (self._heard_at - before), _BURST) - 1
        return self._allowance >= 0

    def _hear(self, data: str) -> None:
        try:
            message = json.loads(data)
        except (ValueError, RecursionError):
            message = None
        message = message if isinstance(message, dict) else {}
        if isinstance(seen := message.get("seen"), int):
            self._seen = min(seen, self._frames)
            self.has_news.set()
            return
        try:
            outcome: Future[str] | str | None = self._do(message)
        except EstimatorError as error:
            outcome = str(error)
        if outcome or "id" in message:
            self._start(self._reply(finite_number(message.get("id")), outcome))

    def _do(self, message: dict[str, Any]) -> Future[str] | None:
        name, text, given, hub = str(message.get("do")), message.get("text", ""), message.get("numbers", []), self._hub
        numbers = [one for one in map(finite_number, given if isinstance(given, list) else []) if one is not None]
        fits = isinstance(text, str) and len(text) <= _MAX_TEXT and all(abs(one) < _MAX_NUMBER for one in numbers)
        if not fits or _NUMBERS.get(name) != len(numbers):
            raise EstimatorError("That is no command of the console's.")
        if self.role is not Role.DRIVE:
            raise EstimatorError("This token may only watch.")
        if name in _SETS_OFF and hub.is_driven_by_another(self):
            raise EstimatorError("Someone else is driving the robot by hand.")
        if name == "stop" and hub.driver and hub.driver._is_driving:
            hub.driver.was_stopped = True
            hub.act("drive", "", [0.0, 0.0])
        if name == "drive":
            self._check_drive(any(numbers), finite_number(message.get("sent")) or 0.0)
        return hub.act(name, text.encode(errors="replace").decode().replace("\0", ""), numbers)

    def _check_drive(self, moves: bool, picture_sent_at: float) -> None:
        """A command that was held up on its way, or given by an old picture, must not move the robot."""
        self._is_driving, self.was_stopped = moves, self.was_stopped and moves
        if self.was_stopped:
            raise EstimatorError("The robot was stopped. Let go first.")
        if moves and not 0 <= time.monotonic() - picture_sent_at < _OLD_PICTURE:
            raise EstimatorError("The connection is too slow for driving by hand.")
        if moves:
            self._hub.driver, self._hub.driven_at = self, time.monotonic()

    async def _reply(self, number: float | None, outcome: Future[str] | str | None) -> None:
        await self._socket.send_json({"reply": number, "error": await settled(outcome)})


async def settled(outcome: Future[str] | str | None) -> str:
    try:
        return (
            await asyncio.wait_for(asyncio.wrap_future(outcome), _PATIENCE)
            if isinstance(outcome, Future)
            else outcome or ""
        )
    except asyncio.TimeoutError:
        return "The navigator does not answer."
