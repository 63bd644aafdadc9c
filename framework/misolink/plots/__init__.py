"""The style of misolink's figures, for users' own. `Results.plot` draws the usual ones."""

from misolink.plots.style import figure, save

__all__ = ["figure", "save"]
