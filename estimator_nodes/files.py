"""Reading text as people save it, and writing files so that nothing is ever lost."""

from __future__ import annotations

import codecs
import json
import math
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from estimator_nodes.arrays import Floats
from estimator_nodes.errors import EstimatorError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A).*")  # but #DIV/0! and its like are a spreadsheet's errors
_MAX_YAML_DEPTH = 50
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


def read_text(path: Path) -> str:
    """The file's text with plain newlines, whatever byte-order mark and line ends it has."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise EstimatorError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and data[:4].count(0) == 2:  # UTF-16 with no mark
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    text = data.decode(encoding, errors="replace")  # an old code page in a comment does no harm
    if "\0" in text:
        raise EstimatorError(f"{path}: is not a text file. Check the path.")
    return re.sub(r"\r+\n|\r", "\n", text).replace("\N{NO-BREAK SPACE}", " ").rstrip("\x1a")


def read_yaml(path: Path, unique: bool = True) -> dict[Any, Any]:
    """The mapping at the top of a YAML file. `unique` refuses a repeated key, which ROS allows in its own files."""
    text = read_text(path)
    text = re.sub(r"[ \t]+$", "", text, flags=re.MULTILINE)
    try:
        _check_events(path, text, unique)
        content = yaml.load(text, Loader=_LOADER)
    except (yaml.YAMLError, ValueError) as error:
        raise EstimatorError(f"{path}: is not valid YAML: {' '.join(str(error).split())}") from None
    if not isinstance(content, dict):
        raise EstimatorError(f"{path}: holds no `key: value` lines. Check that this is the right file.")
    return content


def _check_events(path: Path, text: str, unique: bool) -> None:
    """PyYAML would keep only the last of two equal keys, and so silently lose a door or a vertex."""
    levels: list[list[Any]] = []  # for each open collection: its keys if it is a mapping, and its items so far
    for event in yaml.parse(text, Loader=_LOADER):
        if isinstance(event, yaml.NodeEvent) and levels:
            keys, count = levels[-1]
            levels[-1][1] += 1
            if keys is not None and count % 2 == 0 and isinstance(event, yaml.ScalarEvent):
                if event.value in keys and unique:
                    line = event.start_mark.line + 1 if event.start_mark else "?"
                    raise EstimatorError(f"{path}, line {line}: the key {event.value[:40]} is there twice. Remove one.")
                keys.add(event.value)
        if isinstance(event, yaml.CollectionStartEvent):
            levels.append([set() if isinstance(event, yaml.MappingStartEvent) else None, 0])
            if len(levels) > _MAX_YAML_DEPTH:
                raise EstimatorError(f"{path}: is nested more than {_MAX_YAML_DEPTH} levels deep. Flatten it.")
        elif isinstance(event, yaml.CollectionEndEvent):
            levels.pop()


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
        raise EstimatorError(f"{path}: is nested too deeply. Check that this is the right file.") from None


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
    for number, line in enumerate(read_text(path).split("\n"), 1):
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


def refuse_existing(path: Path, overwrite: bool) -> None:
    if path.exists() and not overwrite:
        raise EstimatorError(f"{path}: exists already. Choose another name, or pass --force to replace it.")


def _scratch_name(path: Path) -> str:
    return f".{path.name}.{uuid.uuid4().hex[:8]}.part"


def write_atomically(path: Path, content: str | bytes) -> None:
    """After a crash, the path holds either all of its old content or all of the new."""
    scratch = path.with_name(_scratch_name(path))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with scratch.open("wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise EstimatorError(f"{path}: cannot be written ({error.strerror}). Choose another place.") from None


@contextmanager
def output_folder(path: Path, names: tuple[str, ...], overwrite: bool) -> Iterator[Path]:
    """A scratch folder whose files move to `path` once the block has succeeded.

    `names` are all the files that the caller may write. Other files in `path` are left alone.
    """
    for name in names:
        refuse_existing(path / name, overwrite)
    nearest = next(folder for folder in (path.absolute(), *path.absolute().parents) if folder.exists())
    scratch = nearest / _scratch_name(path)
    try:
        scratch.mkdir()
        yield scratch
        path.mkdir(parents=True, exist_ok=True)
        for name in names:
            if (scratch / name).exists():
                (scratch / name).replace(path / name)
            else:
                (path / name).unlink(missing_ok=True)  # it would describe an earlier run
    except OSError as error:
        raise EstimatorError(f"{path}: cannot be written ({error.strerror}). Choose another folder.") from None
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
