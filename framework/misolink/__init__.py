"""Link-level simulation of multi-user MISO downlinks with imperfect CSIT.

The public names are listed in __init__.pyi. They load on first use, so that the command line
starts quickly.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
