"""Parameters, declared once as frozen dataclasses. ROS declarations, checks and the docs derive from them."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from estimator_nodes.errors import EstimatorError
from estimator_nodes.files import finite_number
from estimator_nodes.keys import brief
from estimator_nodes.parameter_file import unknown

T = TypeVar("T")


@dataclass(frozen=True)
class Declaration:
    """What is known of one parameter besides its value."""

    default: Any
    help: str
    unit: str
    low: float
    high: float
    choices: tuple[str, ...]
    alias: str = ""  # its name in an earlier release

    @property
    def allowed(self) -> str:
        if self.choices:
            return " or ".join(self.choices)
        if math.isfinite(self.low):
            return f"{self.low:g} to {self.high:g}"
        return {bool: "true or false", str: "text", tuple: "a list of names", float: "a number"}[type(self.default)]

    def check(self, name: str, value: object) -> Any:
        """The value in the declared type. `1` stands for `1.0`, and the reverse. A choice may be in any case."""
        kind = type(self.default)
        if kind in (int, float):
            number = finite_number(value)
            if number is not None and self.low <= number <= self.high and kind(number) == number:
                return kind(number)
        elif kind is tuple:
            names = [value] if isinstance(value, str) else [] if value is None else value
            if isinstance(names, list | tuple) and all(isinstance(item, str) for item in names):
                return tuple(item for item in names if item)  # ROS has no empty list, so [""] stands for it
        elif isinstance(value, kind) and not self.choices:
            return value
        elif isinstance(value, str | bool):  # YAML makes a boolean of the choices true and false
            for choice in self.choices:
                if choice.lower() == str(value).strip().lower():
                    return choice
        whole = " (a whole number)" if kind is int else ""
        raise EstimatorError(f"parameter {name}: {brief(value)!r} is not allowed. Use {self.allowed}{whole}.")


def parameter(
    default: T,
    help: str,
    unit: str = "",
    low: float = -math.inf,
    high: float = math.inf,
    choices: tuple[str, ...] = (),
    alias: str = "",
) -> T:
    """A dataclass field that is a parameter. `alias` is a full name."""
    declared = Declaration(default, help, unit, low, high, choices, alias)
    return dataclasses.field(default=default, metadata={"is": declared})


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


def aliases(parameters: Any) -> dict[str, str]:
    """The present name for each earlier one."""
    return {declared.alias: name for name, declared, _ in declarations(parameters) if declared.alias}


def accepted_names(parameters: Any) -> list[str]:
    return [name for name, _, _ in declarations(parameters)] + ignored_names(parameters) + list(aliases(parameters))


def _by_present_names(parameters: Any, values: Mapping[str, object]) -> dict[str, object]:
    """A value under the present name beats one under the alias."""
    present = aliases(parameters)
    return {present.get(name, name): values[name] for name in sorted(values, key=lambda name: name not in present)}


def unknown_name(name: str, parameters: Any) -> str:
    return unknown(name, accepted_names(parameters))


def with_values(parameters: T, values: Mapping[str, object]) -> T:
    """A copy with the values, given by full name, checked and put in."""
    known, values = {name for name, _, _ in declarations(parameters)}, _by_present_names(parameters, values)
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


def with_known(parameters: T, values: Mapping[str, object], source: Path | None = None) -> T:
    """As `with_values`, but names that these parameters lack are passed over. An error names the source."""
    known, values = {name for name, _, _ in declarations(parameters)}, _by_present_names(parameters, values)
    try:
        return with_values(parameters, {name: value for name, value in values.items() if name in known})
    except EstimatorError as error:
        raise EstimatorError(f"{source}: {error}" if source else str(error)) from None
