"""ROS parameter files: which of their values reach which node, and which would be lost."""

from __future__ import annotations

import difflib
import logging
import re
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from estimator_nodes.errors import EstimatorError
from estimator_nodes.files import read_text, read_yaml, without_trailing_blanks

SIM_TIME = "use_sim_time"  # every node has it
_MARK = "ros__parameters"
_COMMON_ENDINGS = ("_topic", "_frame_id", "_period", "_tolerance", "_mode")  # of names that any program may have
_MAX_BYTES, _MAX_VALUES = 1 << 20, 20_000
_log = logging.getLogger(__name__)


def nearest(name: str, known: Collection[str], cutoff: float = 0.6) -> str:
    """The known name that was probably meant. Empty if there is none."""
    return "".join(difflib.get_close_matches(name[:200].lower(), known, n=1, cutoff=cutoff))


def unknown(name: str, known: Collection[str]) -> str:
    meant = nearest(name, known) or nearest(name.rpartition(".")[2], known, 0.9)
    return f"parameter {name[:200]} is not known" + (f". Did you mean {meant}?" if meant else ".")


def matches(pattern: str, full_name: str) -> bool:
    """As in ROS, `*` stands for one part of a node's name, and `**` for any number."""
    parts = full_name.strip("/").split("/")
    reached = {0}  # the counts of parts that the pattern so far can stand for
    for token in pattern.strip("/").split("/"):
        if token == "**":
            reached = set(range(min(reached), len(parts) + 1)) if reached else reached
        else:
            reached = {count + 1 for count in reached if count < len(parts) and token in ("*", parts[count])}
    return len(parts) in reached


class Section(NamedTuple):
    pattern: str
    values: dict[str, object]

    @property
    def node(self) -> str:
        return self.pattern.rpartition("/")[2]

    @property
    def is_general(self) -> bool:
        return self.node in ("*", "**")


class Adopted(NamedTuple):
    """Values for a node of ours that come from another program's sections, and what to log about them."""

    values: dict[str, object]
    notes: list[str]
    warnings: list[str]


def _leaves(path: Path) -> Iterator[tuple[tuple[str, ...], object]]:
    """Each value with the keys that lead to it. A key that is there twice counts twice, as it does in ROS."""
    if path.is_file() and path.stat().st_size > _MAX_BYTES:
        raise EstimatorError(f"{path}: is larger than {_MAX_BYTES >> 20} MB. Check that it is a parameter file.")
    read_yaml(path, strict=False)  # for its refusals
    builder = yaml.constructor.SafeConstructor()
    text = without_trailing_blanks(read_text(path))
    stack: list[tuple[tuple[str, ...], Any]] = [((), yaml.compose(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)))]
    for _ in range(_MAX_VALUES):
        if not stack:
            return
        keys, node = stack.pop()
        if isinstance(node, yaml.MappingNode):
            builder.flatten_mapping(node)
            stack += [((*keys, str(key.value)), value) for key, value in reversed(node.value)]
        else:
            yield keys, builder.construct_object(node, deep=True)
    raise EstimatorError(f"{path}: has over {_MAX_VALUES:,} values. Check that it is a parameter file.")


class ParameterFile:
    """Sections count as in ROS: all that match a node's full name, and of two values the later one.

    As in Nav2, a name with no leading slash also counts below `namespace`. A file with no `ros__parameters` is for all
    nodes. Whatever is not plainly another program's, and reaches no node, gets a warning.
    """

    def __init__(self, path: Path, namespace: str = "") -> None:
        self.path, self.namespace = path, namespace.strip("/")
        self._said: set[str] = set()
        sections: dict[str, dict[str, object]] = {}
        stray = {}
        for keys, value in _leaves(path):
            if _MARK in keys[1:]:
                at = keys.index(_MARK, 1)
                values = sections.setdefault(re.sub("/+", "/", "/".join(keys[:at])), {})
                if keys[at + 1 :]:
                    values[".".join(keys[at + 1 :])] = value
            elif wrong := next((key for key in keys if nearest(key, [_MARK], 0.85)), ""):
                cure = "Put a node's name, or /**, above it." if wrong == _MARK else f"Did you mean {_MARK}?"
                raise EstimatorError(f"{path}: has the key {wrong}. {cure}")
            else:
                stray[".".join(keys)] = value
        self.sections = [Section(*pair) for pair in (sections or {"/**": stray}).items()]
        for name, value in stray.items() if sections else ():
            if value is not None:
                self.warn(f"{name[:200]} has no effect. Indent it below a node's {_MARK}.")

    def guess_namespace(self, names: Collection[str]) -> None:
        """For a reader that has no namespace of its own, such as replay: take the first that the file has for it."""
        named = [one for one in self.sections if one.node in names] or [one for one in self.sections if one.is_general]
        if named and not any(self._reaches(one, name) for one in named for name in names):
            spaces = list(dict.fromkeys(one.pattern.rpartition("/")[0].strip("/") for one in named))
            self.namespace = re.sub(r"\*+", "any", spaces[0])
            if len(spaces) > 1:
                self.warn(f"has sections for several namespaces, and those of /{spaces[0]} are used.")

    def values(self, *names: str) -> dict[str, object]:
        """Those that reach a node. Of its several names, the first that has a section counts."""
        named = [name for name in names if any(one.node == name and self._reaches(one, name) for one in self.sections)]
        name = [*named, *names][0]
        for other in named[1:]:
            self.warn(f"the section {other} has no effect beside the one for {name}. Merge the two.")
        if not named:
            self._review_namespace(names)
        setters: dict[str, Section] = {}
        for section in (one for one in self.sections if self._reaches(one, name)):
            for key, value in section.values.items():
                earlier = setters.get(key, section)
                if earlier.node == name and self._matches(earlier, name) and not self._matches(section, name):
                    continue  # ROS itself would not have let this section count
                if earlier.values[key] != value and self._is_narrower(earlier, section):
                    self.warn(
                        f"{key} under {earlier.pattern} has no effect, since {section.pattern} comes later and sets it "
                        f"too. Move {section.pattern} up."
                    )
                setters[key] = section
        return {key: section.values[key] for key, section in setters.items()}

    def foreign_values(self, name: str) -> dict[str, object]:
        """Those in sections that name another program's node. Nav2 keeps a costmap in a namespace of the same name."""
        named = [one for one in self.sections if one.node == name]
        reaching = [one for one in named if self._reaches(one, name) or self._reaches(one, f"{name}/{name}")]
        if not reaching:
            self._review_namespace([name])
        return {key: value for section in reaching for key, value in section.values.items()}

    def _review_namespace(self, names: Collection[str]) -> None:
        """For a node that no section names."""
        if elsewhere := [one.pattern for one in self.sections if one.node in names]:
            name = elsewhere[0].rpartition("/")[2]
            self.warn(
                f"the section {' and '.join(elsewhere[:5])} does not reach {self._full_name(name)}. "
                f"Check the namespace, or write /**/{name}."
            )

    def review_names(self, running: Mapping[str, Collection[str]], others: Mapping[str, Collection[str]]) -> None:
        """Both give the parameters of nodes by name: those that read this file, and the rest of ours."""
        every = {**others, **running}
        known = {key for keys in every.values() for key in keys} | {SIM_TIME}
        delivered = {key for one in self.sections for name in running if self._reaches(one, name) for key in one.values}
        for section in self.sections:
            reached = [name for name in running if self._reaches(section, name)]
            mine = {SIM_TIME, *(key for name in reached for key in running[name])}
            for key in section.values if reached else ():
                if key not in known:
                    self.warn(unknown(key, known if section.is_general else mine))
                elif key not in mine and not section.is_general:
                    owner = next(name for name, keys in every.items() if key in keys)
                    self.warn(f"{section.node} has no parameter {key}. Move it to the section {owner}.")
            if section.is_general and not reached and section.values.keys() & known - delivered:
                self.warn(f"the section {section.pattern} does not reach /{self.namespace}. Check the namespace.")
        self._review_sections(running, others.keys() - running.keys())

    def _review_sections(self, running: Mapping[str, Collection[str]], others: Collection[str]) -> None:
        """Nav2's bt_navigator has a name like ours, so a section is told from another program's by what it holds."""
        for section in self.sections:
            keys = section.values.keys() - {SIM_TIME}
            if not keys or section.is_general or section.node in running or section.node in others:
                continue
            meant = nearest(section.node, [*running, *others], 0.7)
            if meant in running:
                if 2 * sum(bool(nearest(key, running[meant], 0.9)) for key in keys) < len(keys):
                    continue
            elif not meant and not all(key.endswith(_COMMON_ENDINGS) for key in keys):
                meant = next((name for name, known in running.items() if keys <= {*known}), "")
            if meant in running:
                self.warn(f"the section {section.pattern[:200]} names no node of ours. Did you mean {meant}?")

    def review_for_ros(self, name: str, known: Collection[str], others: Collection[str]) -> None:
        """For a node that got this file from ROS itself, which puts no section below the namespace."""
        if any(one.node == name and self._matches(one, name) for one in self.sections):
            self.values(name)
        else:
            self._review_namespace([name])
        self._review_sections({name: known}, {*others, "amcl"} - {name})

    def require(self, names: Collection[str]) -> None:
        """Refuse a file that has nothing for any of these nodes."""
        if not any(map(self._reaches_at_all, names)):
            wanted = " or ".join(self._full_name(name) if self.namespace else name for name in names)
            present = ", ".join(one.pattern[:80] for one in self.sections[:20])
            raise EstimatorError(f"{self.path}: has no section for {wanted}, only for {present}.")

    def warn(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            _log.warning(f"{self.path}: {text}")  # launch would print a format without its arguments

    def _full_name(self, name: str) -> str:
        return f"/{self.namespace}/{name}".replace("//", "/")

    def _matches(self, section: Section, name: str) -> bool:
        return matches(section.pattern, self._full_name(name))

    def _reaches(self, section: Section, name: str) -> bool:
        return self._matches(section, name) or (not section.pattern.startswith("/") and matches(section.pattern, name))

    def _reaches_at_all(self, name: str) -> bool:
        return any(self._reaches(section, name) for section in self.sections)

    @staticmethod
    def _is_narrower(one: Section, other: Section) -> bool:
        def literal(section: Section) -> int:
            return sum(part not in ("", "*", "**") for part in section.pattern.split("/"))

        return literal(one) > literal(other) or (other.is_general and not one.is_general)
