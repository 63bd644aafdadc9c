"""Checks by which a part that is made for one frame notices another."""

import functools

import misolink as ml
from misolink_schemes.amat import AMAT
from misolink_schemes.common import Array
from misolink_schemes.samat import SAMAT

FRAMES: dict[str, type[ml.Scheme]] = {"amat": AMAT, "samat": SAMAT}


def require_frame(layout: ml.Layout, frame_type: str) -> None:
    """Refuse a layout that does not declare the frame's type, slots, streams and powers."""
    usual = FRAMES[frame_type]
    reason = f"it is made for the frame of {usual.__name__}"
    if layout.frame_type != frame_type:
        raise ml.InputError(reason)
    expected = {
        "slots": usual.slots,
        "streams": usual.streams,
        "common_streams": 0,
        "noise_streams": 0,
        "beams_per_user": usual.beams_per_user or 2,
        "power_names": usual.power_names or layout.stream_names,
    }
    for name, value in expected.items():
        if getattr(layout, name) != value:
            raise ml.InputError(f"{reason}, which has {name} = {value}")


_instance = functools.cache(lambda scheme: scheme())


def sends_as(scheme: type[ml.Scheme], context: ml.Context, beams: Array) -> bool:
    """Whether the scheme at hand sends this one's frame, with every power on and no two alike."""
    layout = context.layout
    powers = [
        (context.budget if name in layout.stream_names else 1 / context.path_gain)
        * (0.3 + 0.07 * n)
        for n, name in enumerate(layout.power_names)
    ]
    return context.sends_as(_instance(scheme), beams, powers)


def another_frame(part: str, frame_type: str, way_out: str) -> ml.InputError:
    """The error for a scheme that declares a frame and then sends something else."""
    return ml.InputError(
        f"{part} is made for the frame of {FRAMES[frame_type].__name__}, "
        f"but this scheme's transmit sends another; use {way_out}, which fit any frame"
    )
