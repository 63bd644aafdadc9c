"""Checks for the allocators and receivers that work only with the frame of AMAT or of SAMAT."""

import functools

import misolink as ml
from misolink_schemes.amat import AMAT
from misolink_schemes.common import Array
from misolink_schemes.samat import SAMAT

FRAMES: dict[str, type[ml.Scheme]] = {"amat": AMAT, "samat": SAMAT}


def require_frame(layout: ml.Layout, frame_type: str) -> None:
    """Refuse a layout whose slots, streams or powers are not those of "amat" or "samat"."""
    scheme = FRAMES[frame_type]
    reason = f"it is made for the frame of {scheme.__name__}"
    if layout.frame_type != frame_type:
        raise ml.InputError(reason)
    expected = {
        "slots": scheme.slots,
        "streams": scheme.streams,
        "common_streams": 0,
        "noise_streams": 0,
        "beams_per_user": scheme.beams_per_user or 2,
        "power_names": scheme.power_names or layout.stream_names,
    }
    for name, value in expected.items():
        if getattr(layout, name) != value:
            raise ml.InputError(f"{reason}, which has {name} = {value}")


@functools.cache
def _default_instance(scheme: type[ml.Scheme]) -> ml.Scheme:
    return scheme()


def sends_as(scheme: type[ml.Scheme], context: ml.Context, beams: Array) -> bool:
    """Tell whether the scheme that is being designed sends the same signals as `scheme` would.

    The two are compared with all powers positive and unequal, so that no difference stays hidden.
    """
    powers = []
    for index, name in enumerate(context.layout.power_names):
        is_stream = name in context.layout.stream_names
        scale = context.budget if is_stream else 1 / context.path_gain
        powers.append(scale * (0.3 + 0.07 * index))
    return context.sends_as(_default_instance(scheme), beams, powers)


def wrong_frame_error(part: str, frame_type: str, alternatives: str) -> ml.InputError:
    """Build the error for a scheme that declares `frame_type` but sends a different frame.

    Args:
        part: the name of the allocator or receiver that needs the frame.
        alternatives: the parts that the message suggests in its place.
    """
    return ml.InputError(
        f"{part} is made for the frame of {FRAMES[frame_type].__name__}, "
        f"but this scheme's transmit sends another; use {alternatives}, which fit any frame"
    )
