"""A limit on the frames that probes may run a scheme on."""

import attrs


class OutOfFramesError(Exception):
    """A probe needs more frames than are left, and is given up."""


@attrs.define
class Allowance:
    """Counts down the frames that a transmitter may still run."""

    frames: int

    def take(self, frames: int) -> None:
        if frames > self.frames:
            raise OutOfFramesError
        self.frames -= frames
