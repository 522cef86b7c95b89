"""The base of a behaviour: a generator that yields a decision at each step, and reads that step's context."""

from __future__ import annotations

from collections.abc import Callable, Generator
from typing import TypeVar

from estimator_nodes.navigation.context import Context, Decision, Event, Notice, Phase
from estimator_nodes.navigation.recoveries.progress_checker import ProgressChecker

T = TypeVar("T")
Steps = Generator[Decision, None, T]


class Behavior:
    """`events` go out with the next decision."""

    context: Context

    def __init__(self) -> None:
        self.events: list[Event] = []
        self.progress = ProgressChecker()
        self._confirmations = 0

    @property
    def is_confirmed(self) -> bool:
        """Since the last wait began."""
        return self.context.confirmations > self._confirmations

    def request(self, text: str) -> None:
        self.events.append(Notice("request", text))

    def wait(self, text: str, done: Callable[[], bool], then_check: bool = True) -> Steps[None]:
        """Waiting goes on during a safety stop. With `then_check`, what follows it does not."""
        self._confirmations = self.context.confirmations
        yield (waiting := Decision(Phase.WAITING, text, waits=True))
        while not done():
            yield waiting
        if then_check:
            yield waiting._replace(waits=False)
