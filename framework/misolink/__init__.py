"""Link-level simulation of multi-user MISO downlinks with statistical and delayed CSIT.

The public names are listed in __init__.pyi. They load on first use, so that the command line
starts quickly.
"""

import importlib

import lazy_loader

# The first import of the folder design/ takes the name of the function `design`. So it comes
# now, and gives the name back.
importlib.import_module("misolink.design")
del globals()["design"]

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
