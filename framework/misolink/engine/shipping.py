"""Pickling a case for workers that may not see the user's files."""

import io
import marshal
import pickle
import sys
import sysconfig
import types
from typing import Any

import cloudpickle

from misolink.errors import InputError


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, types.CodeType):  # cloudpickle drops the file name from tracebacks
            return marshal.loads, (marshal.dumps(value),)
        return super().reducer_override(value)


def pickled(value: Any) -> bytes:
    """With the classes of the user's scripts by value, and those of packages by name."""
    already = cloudpickle.list_registry_pickle_by_value()
    scripts = [
        m for name, m in list(sys.modules.items()) if name not in already and _is_script(name, m)
    ]
    for module in scripts:
        cloudpickle.register_pickle_by_value(module)
    try:
        _Pickler(stream := io.BytesIO()).dump(value)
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
