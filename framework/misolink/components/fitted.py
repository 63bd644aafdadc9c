"""The parts that may refuse a scheme's frame."""

from misolink.components.component import Component, kind_of
from misolink.components.registry import short_name
from misolink.errors import InputError
from misolink.signals.layout import Layout


class Fitted(Component):
    """A part that must fit a scheme's frame layout, such as a precoder, a receiver or a metric."""

    __least_antennas__ = 1

    def check(self, layout: Layout) -> None:
        """Raise `InputError`, with the reason, if this part cannot work with the frame layout."""


def check_fit(part: Fitted, layout: Layout, scheme: str) -> None:
    """Call `part.check(layout)`, and add the names of the part and the scheme to its error."""
    try:
        part.check(layout)
    except InputError as error:
        name = f"{kind_of(part)} '{short_name(part)}'"
        raise InputError(f"{name} does not fit {scheme}: {error}") from None
