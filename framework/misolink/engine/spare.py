"""How many frames the probes of a scheme that sets its own power may use.

Such a scheme may call a slow solver in each frame. So a run calls its `transmit` on at most twice
the frames that were asked for, plus 200.
"""

from typing import NamedTuple

from misolink.components.allocator import FixedPower, UnitPower
from misolink.components.scheme import Scheme, Wrapper, parts_of
from misolink.metrics.spec import CurveSpec
from misolink.signals.transmitter import distinct_size

# The 200 frames that are allowed once in a run.
FOR_PLANNING = 25  # for each of the two probes that run before any design
FOR_GUARDS = 150


class SpareFrames(NamedTuple):
    """The frames for each kind of probe at one point.

    An eighth of the point's own frames is left over, to find which streams a code has to carry.
    """

    planning: int | None
    guards: int | None  # the checks that a scheme or a receiver does not mix frames
    findings: int | None  # which beams are idle, and whether the power settles


UNLIMITED = SpareFrames(None, None, None)


def sets_own_power(scheme: Scheme) -> bool:
    """Tell whether nothing rescales what a scheme sends."""
    if isinstance(scheme, Wrapper):
        return False
    return isinstance(parts_of(scheme).allocator, UnitPower | FixedPower)


def spare_frames(setup: CurveSpec, frames: int, is_first_point: bool) -> SpareFrames:
    """Divide the spare frames of a point that has `frames` in each geometry."""
    padding = distinct_size(setup.layout, setup.antennas, frames) - frames
    spare = max(frames - padding, 0) * setup.geometries
    planning = guards = spare // 8
    if is_first_point:
        planning += FOR_PLANNING
        guards += FOR_GUARDS
    return SpareFrames(planning, guards, findings=spare // 2)
