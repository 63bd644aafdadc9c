"""Link-level simulation of multi-user MISO downlinks with statistical and delayed CSIT.

The public names are listed in __init__.pyi. They load on first use, so that the command line
starts quickly.
"""

import sys
import types

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


class _Package(types.ModuleType):
    def __setattr__(self, name: str, value: object) -> None:
        # Importing the folder design/ would put it in the place of the function `design`.
        if not (name == "design" and isinstance(value, types.ModuleType)):
            super().__setattr__(name, value)


sys.modules[__name__].__class__ = _Package
