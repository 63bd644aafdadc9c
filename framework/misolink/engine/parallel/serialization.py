"""Pickling a case for workers that may not see the user's files."""

import contextlib
import functools
import io
import marshal
import pickle
import sys
import sysconfig
import types
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import cloudpickle
import numpy as np

from misolink.arrays import Array
from misolink.errors import InputError, RunError

LARGE_BYTES = 200_000
MAPPED_BYTES = 16_000_000  # a mapping keeps its file open, so there must be few


class TransferFolder:
    """A folder through which local workers get large data, once, and return their results."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._files: dict[int, tuple[Path, Array]] = {}  # by id, which the reference keeps unique

    def file(self, array: Array) -> Path:
        if id(array) not in self._files:
            path = self._folder / f"{len(self._files)}.npy"
            with _written(path) as stream:
                np.save(stream, array)
            self._files[id(array)] = path, array
        return self._files[id(array)][0]

    def payload(self, value: Any) -> bytes | Path:
        """A value for `unpickled`, small enough to go with every task."""
        data = pickled(value, self)
        return self.file(np.frombuffer(data, np.uint8)) if len(data) > LARGE_BYTES else data


def leave(path: Path, value: Any) -> None:
    """Put a value in a depot, for `collect`."""
    with _written(path) as stream:
        pickle.dump(value, stream, pickle.HIGHEST_PROTOCOL)


def collect(path: Path) -> Any:
    with path.open("rb") as stream:
        value = pickle.load(stream)
    path.unlink()
    return value


@contextlib.contextmanager
def _written(path: Path) -> Iterator[IO[bytes]]:
    try:
        path.parent.mkdir(mode=0o700, exist_ok=True)
        with path.open("wb") as stream:
            yield stream
    except OSError as error:
        raise RunError(
            f"cannot write {path} for the workers: {error.strerror or error}. "
            "Set TMPDIR to a folder with room"
        ) from None


def _loaded(path: Path, writeable: bool) -> Array:
    """The workers share a huge array's memory until one of them writes to it."""
    huge = path.stat().st_size > MAPPED_BYTES
    array = np.asarray(np.load(path, mmap_mode="c" if huge else None))
    array.flags.writeable = writeable
    return array


@functools.lru_cache(maxsize=2)
def unpickled(payload: bytes | Path) -> Any:
    return pickle.loads(payload if isinstance(payload, bytes) else np.load(payload).data)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    transfer: TransferFolder | None = None

    def reducer_override(self, value: Any) -> Any:
        plain_array = type(value) is np.ndarray and not value.dtype.hasobject
        if self.transfer is not None and plain_array and value.nbytes > LARGE_BYTES:
            return _loaded, (self.transfer.file(value), value.flags.writeable)
        if isinstance(value, types.CodeType):  # cloudpickle drops the file name from tracebacks
            return marshal.loads, (marshal.dumps(value),)
        return super().reducer_override(value)


def pickled(value: Any, transfer: TransferFolder | None = None) -> bytes:
    """With the classes of the user's scripts by value, and those of packages by name."""
    already = cloudpickle.list_registry_pickle_by_value()
    scripts = [
        m for name, m in list(sys.modules.items()) if name not in already and _is_script(name, m)
    ]
    for module in scripts:
        cloudpickle.register_pickle_by_value(module)
    try:
        pickler = _Pickler(stream := io.BytesIO())
        pickler.transfer = transfer
        pickler.dump(value)
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(f"a component cannot be sent to workers: {error}") from None
    finally:
        for module in scripts:
            cloudpickle.unregister_pickle_by_value(module)
    return stream.getvalue()


def _is_script(name: str, module: Any) -> bool:
    """Whether it is a single-file module from outside the installation."""
    if "." in name or name == "__main__" or type(module) is not types.ModuleType:
        return False
    file = vars(module).get("__file__") or ""
    installed = file.startswith(_STDLIB) or "site-packages" in file or "dist-packages" in file
    return (
        file.endswith(".py")
        and not installed
        and "__path__" not in vars(module)
        and module.__name__ == name
    )


_STDLIB = sysconfig.get_path("stdlib")
