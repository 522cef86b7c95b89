"""Reading text as people save it, within limits of size."""

from __future__ import annotations

import codecs
import gc
import json
import math
import re
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from estimator_nodes.arrays import Floats
from estimator_nodes.errors import EstimatorError
from estimator_nodes.output_files import note_input

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A).*")  # but #DIV/0! and its like are a spreadsheet's errors
_MAX_YAML_DEPTH, _MAX_YAML_VALUES = 50, 50_000_000
_MAX_TEXT_BYTES, _MAX_ROWS, _MAX_LINE = 1 << 28, 2_000_000, 1_000_000  # and of a table: lines, and letters in one
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


class _NamesLoader(_LOADER):  # type: ignore[misc, valid-type]
    """Keeps as text each key, and each number that would not be written back as it was typed: 1.10, 012, 12:30."""

    def construct_number(self, node: yaml.ScalarNode) -> object:
        number = _LOADER.yaml_constructors[node.tag](self, node)
        return number if str(number) == node.value else node.value

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        for key, _ in node.value if isinstance(node, yaml.MappingNode) else ():
            if isinstance(key, yaml.ScalarNode) and not key.tag.endswith(":merge"):
                key.tag = "tag:yaml.org,2002:str"
        return super().construct_mapping(node, deep)


for _kind in ("int", "float"):
    _NamesLoader.add_constructor(f"tag:yaml.org,2002:{_kind}", _NamesLoader.construct_number)


def read_text(path: Path, max_bytes: int = _MAX_TEXT_BYTES) -> str:
    """The file's text with plain newlines, whatever byte-order mark and line ends it has."""
    note_input(path)
    try:
        if path.stat().st_size > max_bytes:
            raise EstimatorError(f"{path}: is larger than {max_bytes >> 20} MB. Check that it is the right file.")
        data = path.read_bytes()
    except (OSError, ValueError) as error:
        raise EstimatorError(f"{path}: cannot be read ({getattr(error, 'strerror', error)}). Check the path.") from None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and data[:4].count(0) == 2:  # UTF-16 with no mark
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    text = data.decode(encoding, errors="replace")  # an old code page in a comment does no harm
    if "\0" in text:
        raise EstimatorError(f"{path}: is not a text file. Check the path.")
    text = re.sub(r"\r+\n?", lambda ends: "\n" if ends[0][-1] == "\n" else "\n" * len(ends[0]), text)
    return text.replace("\N{NO-BREAK SPACE}", " ").rstrip("\x1a")


def without_trailing_blanks(text: str) -> str:
    """YAML refuses a tab at the end of a line."""
    return re.sub(r"(?<![ \t])[ \t]+$", "", text, flags=re.MULTILINE)


def read_yaml(path: Path, strict: bool = True, names: bool = False, max_bytes: int = _MAX_TEXT_BYTES) -> dict[Any, Any]:
    """The mapping at the top of a YAML file. `strict` is for our own formats: no repeated key, no garbled name.

    `names` is for a file in which people name things. Read its numbers with `finite_number`.
    """
    text = without_trailing_blanks(read_text(path, max_bytes))
    collects = gc.isenabled()
    gc.disable()  # it would go through all that has been built again and again, and find nothing
    try:
        _check_events(path, text, strict)
        content = yaml.load(text, Loader=_NamesLoader if names else _LOADER)
    except (yaml.YAMLError, ValueError, KeyError, AttributeError) as error:  # a wrong tag raises the last two
        raise EstimatorError(f"{path}: is not valid YAML: {' '.join(str(error).split())}") from None
    finally:
        if collects:
            gc.enable()
    if not isinstance(content, dict):
        raise EstimatorError(f"{path}: holds no `key: value` lines. Check that this is the right file.")
    return content


def _check_events(path: Path, text: str, strict: bool) -> None:
    """Before anything is built. PyYAML would keep only the last of two equal keys, and so silently lose a vertex."""
    levels: list[_Level] = []
    total, sizes = 0, dict[str, int]()  # of values, with each alias spelt out
    depths: dict[str, int] = {}  # of what each anchor names
    for event in yaml.parse(text, Loader=_LOADER):
        if isinstance(event, yaml.NodeEvent):
            total += sizes.get(event.anchor or "", _MAX_YAML_VALUES) if isinstance(event, yaml.AliasEvent) else 1
            if isinstance(event, yaml.ScalarEvent) and event.anchor:
                sizes[event.anchor] = 1
            if strict and "\N{REPLACEMENT CHARACTER}" in (value := getattr(event, "value", "")):
                raise EstimatorError(f"{path}: {value[:40]!a} is in an old code page. Save the file as UTF-8.")
            if levels and levels[-1].repeats(event) and strict:
                raise EstimatorError(f"{path}: the key {getattr(event, 'value', '')[:40]} is there twice. Remove one.")
        depth = depths.get(event.anchor or "", 0) if isinstance(event, yaml.AliasEvent) else 0
        if isinstance(event, yaml.CollectionStartEvent):
            levels.append(_Level(event, total))
        elif isinstance(event, yaml.CollectionEndEvent):
            depth = 1 + (level := levels.pop()).depth
            if level.start.anchor:
                sizes[level.start.anchor], depths[level.start.anchor] = 1 + total - level.before, depth
        if depth and levels:
            levels[-1].depth = max(levels[-1].depth, depth)
        if len(levels) + depth > _MAX_YAML_DEPTH:
            raise EstimatorError(f"{path}: is nested more than {_MAX_YAML_DEPTH} levels deep, aliases included.")
        if total > _MAX_YAML_VALUES:
            raise EstimatorError(f"{path}: has an alias to nothing or to itself, or over {_MAX_YAML_VALUES:,} values.")


class _Level:
    """A list or mapping that is being read."""

    def __init__(self, start: yaml.CollectionStartEvent, before: int) -> None:
        self.start, self.before, self.depth = start, before, 0
        self._keys: set[str] = set()
        self._items = 0

    def repeats(self, event: yaml.NodeEvent) -> bool:
        """Whether this next item is a key that was there before."""
        self._items += 1
        if not (
            isinstance(self.start, yaml.MappingStartEvent) and self._items % 2 and isinstance(event, yaml.ScalarEvent)
        ):
            return False
        known = event.value in self._keys
        self._keys.add(event.value)
        return known


def finite_number(value: object) -> float | None:
    """A number from YAML or JSON, which may have been read as text (`5e-2`); None for anything else."""
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        return None
    try:
        number = float(value)
    except (ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None


def read_json(path: Path) -> Any:
    try:
        return json.loads(read_text(path))
    except ValueError as error:
        raise EstimatorError(f"{path}: is not valid JSON: {error}") from None
    except RecursionError:
        raise EstimatorError(f"{path}: is JSON that is nested too deeply. Check that this is the right file.") from None


def number_row(line: str) -> list[float | None]:
    """The cells of a line of numbers, with None for each that is no finite number."""
    line = _COMMENT.sub("", line).replace("\N{MINUS SIGN}", "-")
    if ";" in line or ("\t" in line.strip() and not re.search(r",\s|\.", line)):
        line = line.replace(",", ".")  # a decimal comma, since something else parts the columns
    return [finite_number(word) for word in re.split(r"[\s,;\"']+", line) if word]


def read_table(path: Path, columns: str) -> Floats:
    """Rows of numbers, parted by commas, semicolons or blanks. Comments and a header line are passed over."""
    width = len(columns.split())
    rows: list[list[float | None]] = []
    headers: list[int] = []
    if (text := read_text(path)).count("\n") > _MAX_ROWS:
        raise EstimatorError(f"{path}: has over {_MAX_ROWS:,} lines. Thin it out.")
    for number, line in enumerate(text.split("\n"), 1):
        if len(line) > _MAX_LINE:
            raise EstimatorError(f"{path}, line {number}: has over {_MAX_LINE:,} letters. Check that it is a table.")
        row = number_row(line)
        if len(row) == width and None not in row:
            rows.append(row)
        elif row and not rows and all(value is None for value in row):
            headers.append(number)
        elif row:
            raise EstimatorError(
                f"{path}, line {number}: expected {width} finite numbers ({columns}), got {line[:60]!r}."
            )
    if headers and not rows:
        raise EstimatorError(f"{path}, line {headers[0]}: expected {width} numbers ({columns}).")
    return np.array(rows, dtype=float).reshape(-1, width)


def short_name(path: Path) -> str:
    """With its folder, since runs and their results are often named alike."""
    return "/".join(path.resolve().parts[1:][-2:])
