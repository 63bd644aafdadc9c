"""A limit on the number of frames on which a scheme may be run to probe its behaviour."""

import attrs


class OutOfFramesError(Exception):
    """The error that ends a probe of a scheme when its `Allowance` of frames is used up."""


@attrs.define
class Allowance:
    """The number of frames on which a transmitter may still run its scheme."""

    frames: int

    def take(self, frames: int) -> None:
        """Deduct some frames, or raise `OutOfFramesError` if too few are left."""
        if frames > self.frames:
            raise OutOfFramesError
        self.frames -= frames
