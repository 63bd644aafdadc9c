"""Recorded channel realisations, played back in order."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from misolink.arrays import Array, read_only
from misolink.channels.gaussian import per_user
from misolink.channels.rayleigh import RayleighChannel
from misolink.errors import InputError
from misolink.formats.files import read_array
from misolink.parsing import antenna_count, choice, numbers, option, switch, whole, words
from misolink.parts.channel import Channel
from misolink.runs.loading import load

AXES = ("frame", "slot", "sample", "user", "antenna")


def _complex_array(samples: Any) -> Array:
    try:
        return read_only(np.array(samples, dtype=complex))
    except (TypeError, ValueError):
        raise InputError("recorded channels must be one numeric array") from None


def _axes(given: Any) -> tuple[str, ...]:
    names = words(given)
    axes = tuple(choice(str(name).casefold().removesuffix("s"), "axis", AXES) for name in names)
    in_order = tuple(sorted(axes, key=AXES.index))
    if in_order not in (AXES[2:], AXES[:2] + AXES[3:]):
        raise InputError(
            "axes must name sample, user and antenna, or frame, slot, user and antenna, "
            f"in the array's order; not {given!r}"
        )
    return axes


@attrs.frozen(slots=False, eq=False)
class RecordedChannel(Channel):
    """Plays back measured or stored channels. R_k is their mean of h h^H.

    Frames take consecutive samples, one per slot; under a feedback delay of d slots, d frames
    are interleaved. A recording with frame and slot axes keeps its frames if they are long
    enough. No sample is used twice. Designs use Rayleigh fading with the same R_k.

    Args:
        samples: the recording.
        axes: the order of its axes, from sample, user, antenna; or frame, slot, user, antenna.
        convention: "h" if a user hears h^H x; "h^H" if the stored row multiplies x as it is.
        normalize: scale each user to a mean gain of 1 per antenna.
        gain_db: each user's path gain, on top.
    """

    samples: Array = attrs.field(converter=_complex_array, repr=False)
    axes: tuple[str, ...] = attrs.field(default="sample,user,antenna", converter=_axes)
    convention: str = option(choice, ["h", "h^H"], default="h")
    normalize: bool = option(switch, default=False)
    gain_db: ArrayLike = option(numbers, -300, 300, default=0)

    def __attrs_post_init__(self) -> None:
        if self.samples.ndim != len(self.axes) or not self.samples.size:
            raise InputError(
                f"the recording has shape {self.samples.shape}, "
                f"which does not match the axes {', '.join(self.axes)}"
            )
        if not np.isfinite(self.samples).all():
            place = np.argwhere(~np.isfinite(self.samples))[0].tolist()
            raise InputError(f"the recording holds NaN or infinity at index {place}")
        antenna_count(self.samples.shape[self.axes.index("antenna")])
        whole(self.samples.shape[self.axes.index("user")], "the length of the user axis", 1, 1024)
        self.covariances()

    @classmethod
    def from_file(
        cls,
        file: str | Path,
        *,
        axes: Any = None,
        convention: str = "h",
        normalize: bool = False,
        gain_db: Any = 0,
        users: int | None = None,
        scheme: str | None = None,
        snr_db: float | None = None,
        sweep: Mapping[str, Any] | None = None,
    ) -> Self:
        """A recording from .npy, .npz, .mat or text, or from a trace in a misolink .h5 file.

        Args:
            users: for a table with one row per sample, how many users its columns hold.
            scheme, snr_db, sweep: choose the trace.
        """
        if Path(str(file)).suffix.casefold() in (".h5", ".hdf5"):
            trace = load(file).trace(scheme, snr_db, **sweep or {})
            if np.ptp(trace.read("geometry")):
                raise InputError(f"the trace in {file} mixes geometries, so it has no one R")
            samples, usual = trace.read("channel"), "frame,slot,user,antenna"
        else:
            samples, usual = read_array(file), "sample,user,antenna"
        axes = _axes(axes or usual)
        if samples.ndim == 2 and len(axes) == 3:
            samples = _unfolded(samples, axes, users, file)
        return cls(samples, axes, convention, normalize, gain_db)

    def covariances(self) -> Array:
        return self._rayleigh.covariances()

    def draw(self, rng: np.random.Generator, times: Array, frames: int) -> Array:
        return self._rayleigh.draw(rng, times, frames)

    def replay(self, rng: np.random.Generator, times: Array, frames: int, start: int) -> Array:
        recorded, slots = self._frames.shape[:2]
        frame, slot = np.arange(start, start + frames), np.arange(len(times))[:, None]
        delay = int(times[1] - times[0]) if len(times) > 1 else 1
        if "slot" in self.axes and slots > times[-1] - times[0]:
            index, available = frame * slots + slot * delay, recorded
        elif slots > 1 and delay > 1:
            raise InputError(
                f"the recording's frames have {slots} slots, too few for {len(times)} slots that "
                f"lie {delay} apart"
            )
        else:
            span = delay * len(times)
            index = frame // delay * span + frame % delay + slot * delay
            groups, rest = divmod(recorded * slots, span)
            available = groups * delay + max(0, rest - (span - delay))
        if start + frames > available:
            raise InputError(
                f"the recording runs out: its {recorded * slots:,} samples make {available:,} "
                f"frames of {len(times)} slots, and {start + frames:,} are asked for"
            )
        played: Array = self._frames.reshape(-1, *self._frames.shape[2:])[index]
        return np.moveaxis(played, 1, -1)

    @cached_property
    def _frames(self) -> Array:
        """h as (frame, slot, user, antenna)."""
        h = self.samples.transpose([self.axes.index(axis) for axis in AXES if axis in self.axes])
        h = h if h.ndim == 4 else h[:, None]
        gain = 10 ** (per_user(h.shape[2], gain_db=self.gain_db)[0] / 10)
        if self.normalize:
            gain = gain / np.maximum(np.mean(abs(h) ** 2, axis=(0, 1, 3)), 1e-300)
        h = h.conj() if self.convention == "h^H" else h
        return np.ascontiguousarray(h * np.sqrt(gain)[:, None])

    @cached_property
    def _rayleigh(self) -> RayleighChannel:
        h = self._frames
        return RayleighChannel(np.einsum("fskm,fskn->kmn", h, h.conj()) / (len(h) * h.shape[1]))


def _unfolded(table: Array, axes: tuple[str, ...], users: int | None, file: Any) -> Array:
    """A table's side-by-side users as their own axis; of two axes the later runs faster."""
    if users is None or axes[1] == "sample":
        raise InputError(
            f"{file} is a table of shape {table.shape}: give `users`, "
            "and axes with `sample` first (one row each) or last (one column each)"
        )
    users, width = whole(users, "users"), table.shape[axes[0] == "sample"]
    if width % users:
        raise InputError(f"{file} has {width} values per sample, which {users} users cannot share")
    sizes = {"sample": -1, "user": users, "antenna": width // users}
    return table.reshape([sizes[axis] for axis in axes])
