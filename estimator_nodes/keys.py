"""Checking the keys and values of the YAML and JSON files that people write. Each error names the key."""

from __future__ import annotations

import difflib
import math
from typing import Any

from estimator_nodes.errors import EstimatorError
from estimator_nodes.files import finite_number


def check_keys(key: str, entry: Any, required: tuple[str, ...], optional: tuple[str, ...] = ()) -> None:
    """A key of the user's own is allowed, unless it looks like a misspelt one of ours."""
    if not isinstance(entry, dict):
        raise EstimatorError(f"{key} must have the keys {', '.join(required)}.")
    absent = [name for name in required + optional if name not in entry]
    for name in entry.keys() - {*required, *optional}:
        for nearest in difflib.get_close_matches(str(name).lower(), absent, n=1, cutoff=0.75):
            raise EstimatorError(f"{key} has the key {name}. Did you mean {nearest}?")
    for name in required:
        if entry.get(name) is None:
            raise EstimatorError(f"{key} lacks the key {name}.")


def check_version(content: dict[str, Any], version: int) -> None:
    if finite_number(content.get("version")) != version:
        raise EstimatorError(f"has version {brief(content.get('version'))}, and this release reads {version}.")


def numbers(key: str, entry: Any, count: int, limit: float) -> list[float]:
    found = [number for number in map(finite_number, entry if isinstance(entry, list) else []) if number is not None]
    if len(found) != count or len(entry) != count:
        raise EstimatorError(f"{key} must be a list of {count} finite numbers.")
    if max(map(abs, found)) > limit:
        raise EstimatorError(f"{key}: {max(found, key=abs):g} is too large. Give metres.")
    return found


def positive(key: str, entry: Any, limit: float, unit: str) -> float:
    number = finite_number(entry)
    if number is None or not 0 < number <= limit:
        raise EstimatorError(f"{key} must be above 0 and at most {limit:g} {unit}, and is {brief(entry)}.")
    return number


def name(key: str, entry: Any) -> str:
    if isinstance(entry, bool) or not isinstance(entry, str | int | float) or "\0" in str(entry):
        raise EstimatorError(f"{key} must be a name, and is {brief(entry)}. Put it in quotes.")
    return str(entry)


def flag(key: str, entry: Any) -> bool:
    if not isinstance(entry, bool):
        raise EstimatorError(f"{key} must be true or false.")
    return entry


def check_radians(key: str, angle: float) -> None:
    if abs(angle) > 6.2832:
        raise EstimatorError(f"{key}: {angle:g} looks like degrees. Give radians: {math.radians(angle):.4f}.")


def brief(entry: Any) -> str:
    """A value for a message. With aliases, a small file can hold a list that is too large to print."""
    return f"a {type(entry).__name__}" if isinstance(entry, list | dict) else str(entry)[:40]
