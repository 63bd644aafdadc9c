"""The parts that may refuse a scheme's frame."""

from misolink.components.component import Component, kind_of
from misolink.components.registry import short_name
from misolink.errors import InputError
from misolink.signals.layout import Layout


class Fitted(Component):
    """Something that a scheme holds, or a metric that measures it."""

    __least_antennas__ = 1

    def check(self, layout: Layout) -> None:
        """Raise `InputError`, with the reason, if this part does not fit such a frame."""


def check_fit(part: Fitted, layout: Layout, scheme: str) -> None:
    try:
        part.check(layout)
    except InputError as error:
        name = f"{kind_of(part)} '{short_name(part)}'"
        raise InputError(f"{name} does not fit {scheme}: {error}") from None
