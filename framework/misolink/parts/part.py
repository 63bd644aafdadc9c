"""What all parts share."""

from misolink.signals.layout import Layout


class Part:
    """Something that a scheme holds."""

    def check(self, layout: Layout) -> None:
        """Raise `InputError`, with the reason, if this part does not fit such a frame."""
