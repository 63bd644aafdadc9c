"""Pickling a case for workers that may not see the user's files."""

import contextlib
import functools
import io
import marshal
import pickle
import pkgutil
import sys
import sysconfig
import threading
import types
import typing
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import cloudpickle
import numpy as np

from misolink.arrays import Array
from misolink.components.component import Component
from misolink.engine.describe import CACHED_FUNCTION, describe_methods, differences
from misolink.errors import InputError, RunError

LARGE_BYTES = 200_000  # larger data goes to local workers by file
MAPPED_BYTES = 16_000_000  # only larger files are memory-mapped, as each map keeps its file open


class TransferFolder:
    """A folder through which local workers get large data, once, and return their results."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._files: dict[int, tuple[Path, Array]] = {}  # by id, which the reference keeps unique

    def file(self, array: Array) -> Path:
        """Return the file that holds an array, and write it if this is the first request."""
        if id(array) not in self._files:
            path = self._folder / f"{len(self._files)}.npy"
            with _open_for_writing(path) as stream:
                np.save(stream, array)
            self._files[id(array)] = path, array
        return self._files[id(array)][0]

    def payload(self, value: Any) -> bytes | Path:
        """Pickle a value for a worker, and return the bytes, or their file if they are large."""
        data = pickled(value, self)
        return self.file(np.frombuffer(data, np.uint8)) if len(data) > LARGE_BYTES else data


def write_reply(path: Path, value: Any) -> None:
    """Pickle a worker's results to a file in the transfer folder, for `read_reply`."""
    with _open_for_writing(path) as stream:
        pickle.dump(value, stream, pickle.HIGHEST_PROTOCOL)


def read_reply(path: Path) -> Any:
    """Load the results that `write_reply` has left in a file, and delete the file."""
    with path.open("rb") as stream:
        value = pickle.load(stream)
    path.unlink()
    return value


@contextlib.contextmanager
def _open_for_writing(path: Path) -> Iterator[IO[bytes]]:
    try:
        path.parent.mkdir(mode=0o700, exist_ok=True)
        with path.open("wb") as stream:
            yield stream
    except OSError as error:
        raise RunError(
            f"cannot write {path} for the workers: {error.strerror or error}. "
            "Set TMPDIR to a folder with room"
        ) from None


def _load_array(path: Path, writeable: bool) -> Array:
    """Load an array in a worker. The workers share a huge array's memory until one writes to it."""
    huge = path.stat().st_size > MAPPED_BYTES
    array = np.asarray(np.load(path, mmap_mode="c" if huge else None))
    array.flags.writeable = writeable
    return array


class _ThreadCache(threading.local):
    """Each thread's own cache of unpickled `Case` objects, as components may change themselves."""

    def __init__(self) -> None:
        self.load = functools.lru_cache(maxsize=2)(
            lambda data: pickle.loads(data if isinstance(data, bytes) else np.load(data).data)
        )


_CACHE = _ThreadCache()


def unpickled(payload: bytes | Path) -> Any:
    """Unpickle bytes, or a file of them, reusing this thread's copy of a recent payload."""
    return _CACHE.load(payload)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """A cloudpickle pickler that sends large arrays by file, and copes with users' classes.

    `transfer` is the folder shared with local workers, or None for a cluster.
    """

    transfer: TransferFolder | None = None

    def reducer_override(self, value: Any) -> Any:
        plain_array = type(value) is np.ndarray and not value.dtype.hasobject
        if self.transfer is not None and plain_array and value.nbytes > LARGE_BYTES:
            return _load_array, (self.transfer.file(value), value.flags.writeable)
        if isinstance(value, types.CodeType):  # cloudpickle drops the file name from tracebacks
            return marshal.loads, (marshal.dumps(value),)
        if isinstance(value, functools.cached_property):  # Python 3.11 gives it a lock
            return type(value), (value.func,), {"attrname": value.attrname}
        if isinstance(value, CACHED_FUNCTION) and not _is_importable(value):
            return _with_cache, (value.__wrapped__, value.cache_parameters())
        if sys.version_info >= (3, 14) and isinstance(value, typing.ForwardRef):
            return str, (value.__forward_arg__,)  # it holds on to its whole module
        try:
            reduced = super().reducer_override(value)
        except Exception:
            if not isinstance(value, types.FunctionType):
                raise
            # Python 3.14 evaluates annotations only now, and they may name what was not imported.
            reduced = super().reducer_override(_without_annotations(value))
        if isinstance(value, type) and reduced is not NotImplemented and len(reduced) > 2:
            # Given a class's tracking id, cloudpickle would overwrite the class of an earlier
            # run or of another thread, and not make a new one.
            make, (*definition, _tracking_id, extra), *state = reduced
            return make, (*definition, None, extra), *state
        if self.transfer is None and _is_from_a_users_package(value):
            return _import_same_class, (_address(value), describe_methods(value))
        return reduced


def _without_annotations(function: types.FunctionType) -> types.FunctionType:
    copy = types.FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
    for name in ("__name__", "__qualname__", "__module__", "__doc__", "__dict__"):
        setattr(copy, name, getattr(function, name))
    copy.__defaults__ = function.__defaults__
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy


def _address(value: type | Callable[..., object]) -> str:
    """Return the name "module:qualified.name" under which a class or function is imported."""
    return f"{value.__module__}:{getattr(value, '__qualname__', '')}"


def _is_importable(function: Callable[..., object]) -> bool:
    """Tell whether a worker can import a function by name, so that its code need not be sent."""
    if function.__module__ in ("__main__", *cloudpickle.list_registry_pickle_by_value()):
        return False
    try:
        return pkgutil.resolve_name(_address(function)) is function
    except (AttributeError, ImportError, ValueError):
        return False


def _with_cache(function: Callable[..., object], parameters: dict[str, Any]) -> object:
    return functools.lru_cache(**parameters)(function)


def _is_from_a_users_package(value: object) -> bool:
    """Tell whether a value is a component class from outside misolink and its schemes."""
    is_part = isinstance(value, type) and issubclass(value, Component)
    return is_part and not value.__module__.startswith("misolink")


def _import_same_class(address: str, methods: dict[str, str]) -> type:
    """Import a class on a worker, and refuse it if its code differs from the digests in `methods`.

    A cluster's worker outlives a run, and keeps a package as it first imported it.
    """
    cls: type = pkgutil.resolve_name(address)
    for change in differences(methods, describe_methods(cls)):
        raise InputError(
            f"a worker has another version of {address}: {change}. Install the same there, and "
            "restart the worker"
        )
    return cls


def pickled(value: Any, transfer: TransferFolder | None = None) -> bytes:
    """Pickle a value, with the classes of the user's scripts by value and those of packages by
    name.

    With `transfer`, large arrays go to files in that folder.
    """
    registered = cloudpickle.list_registry_pickle_by_value()
    scripts = []
    for name, module in list(sys.modules.items()):
        if name not in registered and _is_script(name, module):
            scripts.append(module)
    for module in scripts:
        cloudpickle.register_pickle_by_value(module)
    stream = io.BytesIO()
    try:
        pickler = _Pickler(stream)
        pickler.transfer = transfer
        pickler.dump(value)
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(f"a component cannot be sent to workers: {error}") from None
    finally:
        for module in scripts:
            cloudpickle.unregister_pickle_by_value(module)
    return stream.getvalue()


def _is_script(name: str, module: Any) -> bool:
    """Tell whether a module is a single file from outside the Python installation."""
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
