"""Functions for making your own figures in misolink's style. `Results.plot` has the usual ones."""

from misolink.plots.style import figure, save

__all__ = ["figure", "save"]
