"""The missions file, which docs/missions.md describes."""

from __future__ import annotations

from pathlib import Path
from typing import Any, NamedTuple

from estimator_nodes import keys
from estimator_nodes.errors import EstimatorError
from estimator_nodes.files import finite_number, read_yaml
from estimator_nodes.parameter_file import nearest

FOREVER = -1
_VERSION, _MAX_BYTES, _MAX_MISSIONS, _MAX_STEPS, _MAX_TEXT = 1, 1 << 20, 1000, 500, 500
_KINDS = ("go", "wait", "ask", "dock")
_DAY = 86400.0


class Step(NamedTuple):
    """`text` is a place, a question or a dock. `seconds` is a wait, or how long an answer may take."""

    kind: str
    text: str = ""
    seconds: float = 0.0
    retries: int = 0
    skips: bool = False  # if it fails

    def __str__(self) -> str:
        return {"go": f"go to {self.text}", "wait": f"wait {self.seconds:g} s", "ask": f"ask: {self.text}"}.get(
            self.kind, f"dock {self.text}".strip()
        )


class Mission(NamedTuple):
    name: str
    steps: tuple[Step, ...]
    priority: int = 0
    rounds: int = 1


def load_missions(path: Path) -> dict[str, Mission]:
    content = read_yaml(path.expanduser(), names=True, max_bytes=_MAX_BYTES)
    try:
        keys.check_keys("the file", content, ("version", "missions"))
        keys.check_version(content, _VERSION)
        if not isinstance(entries := content["missions"], dict) or len(entries) > _MAX_MISSIONS:
            raise EstimatorError(f"missions must map at most {_MAX_MISSIONS} names to their steps.")
        return {name: _mission(name, entry) for name, entry in entries.items()}
    except EstimatorError as error:
        raise EstimatorError(f"{path}: {error}") from None


def _mission(name: str, entry: Any) -> Mission:
    keys.check_keys(key := f"missions.{name[:60]}", entry, ("steps",), ("priority", "repeat"))
    if not isinstance(steps := entry["steps"], list) or not 0 < len(steps) <= _MAX_STEPS:
        raise EstimatorError(f"{key}.steps must be a list of 1 to {_MAX_STEPS} steps.")
    repeat = entry.get("repeat", 1)
    rounds = FOREVER if str(repeat).lower() == "forever" else _whole(f"{key}.repeat", repeat, 1, 10**6, ", or forever")
    priority = _whole(f"{key}.priority", entry.get("priority", 0), -1000, 1000)
    return Mission(name, tuple(_step(f"{key}.steps[{k}]", step) for k, step in enumerate(steps)), priority, rounds)


def _step(key: str, entry: Any) -> Step:
    entry = {"dock": ""} if entry == "dock" else entry
    kinds = [kind for kind in _KINDS if isinstance(entry, dict) and kind in entry]
    if len(kinds) != 1:
        meant = "".join(nearest(str(word), _KINDS) for word in entry) if isinstance(entry, dict) and not kinds else ""
        hint = f" Did you mean {meant}?" * (meant in _KINDS)
        raise EstimatorError(f"{key} must have one of the keys {', '.join(_KINDS)}.{hint}")
    kind, value = kinds[0], entry[kinds[0]]
    keys.check_keys(key, entry, (), (kind, "retries", "on_failure", *["timeout"] * (kind == "ask")))
    if (on_failure := str(entry.get("on_failure", "end")).lower()) not in ("skip", "end"):
        raise EstimatorError(f"{key}.on_failure must be skip or end. To try again first, give retries.")
    step = Step(kind, "", 0.0, _whole(f"{key}.retries", entry.get("retries", 0), 0, 1000), on_failure == "skip")
    if kind == "wait":
        return step._replace(seconds=keys.positive(f"{key}.wait", value, _DAY, "seconds"))
    text = "" if kind == "dock" and value in (None, True) else keys.name(f"{key}.{kind}", value).strip()
    if len(text) > _MAX_TEXT or not (text or kind == "dock"):
        raise EstimatorError(f"{key}.{kind} must have 1 to {_MAX_TEXT} letters.")
    seconds = keys.positive(f"{key}.timeout", entry.get("timeout", 300), _DAY, "seconds") if kind == "ask" else 0.0
    return step._replace(text=text, seconds=seconds)


def _whole(key: str, entry: Any, low: int, high: int, more: str = "") -> int:
    number = finite_number(entry)
    if number is None or number != int(number) or not low <= number <= high:
        raise EstimatorError(f"{key} must be a whole number from {low} to {high}{more}, and is {keys.brief(entry)}.")
    return int(number)
