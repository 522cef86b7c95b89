"""Writing files so that nothing is ever lost."""

from __future__ import annotations

import errno
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from itertools import count
from pathlib import Path

from estimator_nodes.errors import EstimatorError

PICTURE_METADATA = {"Software": "estimator_nodes"}  # by which a later run knows a picture for its own
_FULL = 1 << 22  # bytes left on a disk that counts as full
_inputs: ContextVar[set[Path] | None] = ContextVar("inputs", default=None)


@contextmanager
def protecting_inputs() -> Iterator[None]:
    """Within this, no file that has been read can be written."""
    token = _inputs.set(set() if (outer := _inputs.get()) is None else outer)
    try:
        yield
    finally:
        _inputs.reset(token)


def note_input(path: Path) -> None:
    if (inputs := _inputs.get()) is not None:
        inputs.add(path.absolute())


def _refuse_input(path: Path) -> None:
    for other in _inputs.get() or ():
        with suppress(OSError):
            if path.samefile(other):
                raise EstimatorError(f"{path}: is one of this command's inputs. Choose another name for its result.")


def refuse_existing(path: Path, overwrite: bool) -> None:
    _refuse_input(path)
    if path.exists() and not overwrite:
        raise EstimatorError(f"{path}: exists already. Choose another name, or pass --force to replace it.")


def picture_path(wanted: Path, overwrite: bool) -> Path:
    """For a picture that nobody has named. It replaces only one of ours, and otherwise takes the next free name."""
    names = (wanted.with_suffix(f".{number}.png") if number > 1 else wanted for number in count(1))
    path = next(path for path in names if not os.path.lexists(path) or _is_our_picture(path))
    refuse_existing(path, overwrite)
    return path


def _is_our_picture(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return b"Software\0" + PICTURE_METADATA["Software"].encode() in file.read(1000)
    return False


def _scratch_name(path: Path) -> str:
    return f".{path.name}.{uuid.uuid4().hex[:8]}.part"


def write_atomically(path: Path, content: str | bytes, edits: bool = False) -> None:
    """After a crash, the path holds all of its old content or all of the new. It `edits` an input only on request."""
    scratch = path.with_name(_scratch_name(path))
    if not edits:
        _refuse_input(path)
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


def _is_full(folder: Path | str) -> bool:
    with suppress(OSError):
        return shutil.disk_usage(folder).free < _FULL
    return False


def explain(error: OSError) -> str:
    """For one that no folder of results has caused."""
    if error.errno == errno.ENOSPC and _is_full(temporary := tempfile.gettempdir()):
        return f"{temporary}: is full. Set TMPDIR to a larger disk."
    return f"{error.filename or 'a file'}: cannot be read or written ({error.strerror or error})."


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
        for name in names:
            refuse_existing(path / name, overwrite)
        path.mkdir(parents=True, exist_ok=True)
        for name in names:
            if (scratch / name).exists():
                (scratch / name).replace(path / name)
            else:
                (path / name).unlink(missing_ok=True)  # it would describe an earlier run
    except OSError as error:
        if error.errno == errno.ENOSPC and scratch.exists() and not _is_full(nearest):
            raise  # for the folder whose disk it is
        raise EstimatorError(f"{path}: cannot be written ({error.strerror}). Choose another folder.") from None
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
