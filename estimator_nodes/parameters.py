"""Parameters, declared once as frozen dataclasses. ROS declarations, checks and the docs derive from them."""

from __future__ import annotations

import dataclasses
import difflib
import logging
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from estimator_nodes.errors import EstimatorError
from estimator_nodes.files import finite_number, read_yaml
from estimator_nodes.keys import brief

T = TypeVar("T")
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Declaration:
    """What is known of one parameter besides its value."""

    default: Any
    help: str
    unit: str
    low: float
    high: float
    choices: tuple[str, ...]

    @property
    def allowed(self) -> str:
        if self.choices:
            return " or ".join(self.choices)
        if math.isfinite(self.low):
            return f"{self.low:g} to {self.high:g}"
        return {bool: "true or false", str: "text", tuple: "a list of names", float: "a number"}[type(self.default)]

    def check(self, name: str, value: object) -> Any:
        """The value in the declared type. `1` stands for `1.0`, and the reverse."""
        kind = type(self.default)
        if kind in (int, float):
            number = finite_number(value)
            if number is not None and self.low <= number <= self.high and kind(number) == number:
                return kind(number)
        elif kind is tuple:
            names = [value] if isinstance(value, str) else [] if value is None else value
            if isinstance(names, list | tuple) and all(isinstance(item, str) for item in names):
                return tuple(item for item in names if item)  # ROS has no empty list, so [""] stands for it
        elif isinstance(value, kind) and (not self.choices or value in self.choices):
            return value
        whole = " (a whole number)" if kind is int else ""
        raise EstimatorError(f"parameter {name}: {brief(value)!r} is not allowed. Use {self.allowed}{whole}.")


def parameter(
    default: T, help: str, unit: str = "", low: float = -math.inf, high: float = math.inf, choices: tuple[str, ...] = ()
) -> T:
    """A dataclass field that is a parameter."""
    return dataclasses.field(default=default, metadata={"is": Declaration(default, help, unit, low, high, choices)})


def group(kind: type[T], prefix: str | None = None) -> T:
    """A field that holds more parameters, named `field.name`, or with `prefix` in place of `field.`."""
    return dataclasses.field(default_factory=kind, metadata={"prefix": prefix})


def _prefix(field: dataclasses.Field[Any]) -> str:
    return f"{field.name}." if field.metadata["prefix"] is None else field.metadata["prefix"]


def declarations(parameters: Any, prefix: str = "") -> Iterator[tuple[str, Declaration, Any]]:
    """Each parameter's full name, declaration and value."""
    for field in dataclasses.fields(parameters):
        value = getattr(parameters, field.name)
        if "is" in field.metadata:
            yield prefix + field.name, field.metadata["is"], value
        else:
            yield from declarations(value, prefix + _prefix(field))


def ignored_names(parameters: Any) -> list[str]:
    """Those of another program's parameters that are accepted, and have no effect."""
    return list(getattr(parameters, "IGNORED", ()))


def unknown_name(name: str, parameters: Any) -> str:
    known = [known for known, _, _ in declarations(parameters)] + ignored_names(parameters)
    nearest = difflib.get_close_matches(name[:200], known, n=1)
    return f"parameter {name} is not known" + (f". Did you mean {nearest[0]}?" if nearest else ".")


def with_values(parameters: T, values: Mapping[str, object]) -> T:
    """A copy with the values, given by full name, checked and put in."""
    known = {name for name, _, _ in declarations(parameters)}
    for name in values.keys() - known:
        raise EstimatorError(unknown_name(name, parameters))

    def replace(level: Any, prefix: str) -> Any:
        changes = {}
        for field in dataclasses.fields(level):
            name = prefix + field.name
            if "is" not in field.metadata:
                changes[field.name] = replace(getattr(level, field.name), prefix + _prefix(field))
            elif name in values:
                changes[field.name] = field.metadata["is"].check(name, values[name])
        return dataclasses.replace(level, **changes)

    return replace(parameters, "")


def _flatten(mapping: Mapping[Any, Any], prefix: str = "", depth: int = 0) -> Iterator[tuple[str, object]]:
    for key, value in mapping.items():
        if isinstance(value, dict) and depth < 8:  # an alias can make a mapping contain itself
            yield from _flatten(value, f"{prefix}{key}.", depth + 1)
        else:
            yield f"{prefix}{key}", value


def read_sections(path: Path) -> dict[str, dict[str, object]]:
    """Values by the last part of the node's name. A file with no `ros__parameters` key is one bare section."""
    flat = dict(_flatten(read_yaml(path, strict=False)))
    sections: dict[str, dict[str, object]] = {}
    for key, value in flat.items():
        node, found, name = key.partition(".ros__parameters.")
        if found:
            sections.setdefault(node.replace(".", "/").rpartition("/")[2], {})[name] = value
    return sections or {"**": flat}


def with_file(parameters: T, path: Path, node_names: tuple[str, ...], required: bool = True) -> T:
    """A copy with the values that a ROS parameter file gives to `/**` and to the first of these nodes that it names.

    As in ROS, an unknown name is passed over. It gets a warning, unless this node is not the file's `required` reader
    and the name stands under `/**`.
    """
    sections = read_sections(path)
    mine = next((sections[name] for name in node_names if name in sections), {})
    values = sections.get("**", {}) | sections.get("*", {}) | mine
    if required and not values:
        raise EstimatorError(f"{path}: has no section for {' or '.join(node_names)}, only for {', '.join(sections)}.")
    values.pop("use_sim_time", None)
    for name in sorted(values.keys() - {name for name, _, _ in declarations(parameters)}):
        if (required or name in mine) and name not in ignored_names(parameters):
            _log.warning("%s: %s", path, unknown_name(name, parameters))
        del values[name]
    try:
        return with_values(parameters, values)
    except EstimatorError as error:
        raise EstimatorError(f"{path}: {error}") from None
