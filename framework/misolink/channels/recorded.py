"""Recorded channel realisations, played back in order."""

import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from misolink.arrays import Array, abs2, read_only
from misolink.channels.rayleigh import RayleighChannel
from misolink.channels.users import Pick, pick_option, picked
from misolink.components.channel import Channel
from misolink.components.covariance import LARGEST, MAX_USERS, check_dimensions
from misolink.errors import InputError, warn
from misolink.feedback.per_user import PerUser, per_user
from misolink.io.readers.columns import Columns
from misolink.io.readers.files import File, hdf5_format, split_source
from misolink.io.readers.pairs import LAYOUTS, is_real
from misolink.io.readers.recordings import AXES, axis_order, read_recording
from misolink.io.runfile.writing import FORMAT
from misolink.options import choice, numbers, option, switch, whole
from misolink.results.loading import load

_REAL = "is wholly real, but a baseband channel is complex."


def _complex_array(samples: Any, _: str) -> Array:
    try:
        values = read_only(np.array(samples, dtype=complex))
    except (TypeError, ValueError):
        raise InputError("recorded channels must be one numeric array") from None
    if values.size and not np.iscomplexobj(samples):
        message = f"the recording {_REAL} If it is meant to be real, give it a complex dtype"
        warn(message)
    return values


class RecordedChannel(Channel):
    """Plays back measured or stored channels. R_k is their mean of h h^H.

    Frames take consecutive samples, one per slot; under a feedback delay of d slots, d frames
    are interleaved. A recording with frame and slot axes keeps its frames if they are long
    enough. No sample is used twice. Designs use Rayleigh fading with the same R_k, and with the
    correlation that the recording has between the slots of a frame.

    Args:
        samples: the recording.
        axes: the order of its axes, from sample, user, antenna; or frame, slot, user, antenna.
        convention: "h" if a user hears h^H x; "h^H" if the stored row multiplies x as it is.
        normalize: scale each user to a mean gain of 1 per antenna.
        gain_db: each user's path gain, on top.
        pick_users, pick_antennas: keep only these, in this order. They count from 1.

    >>> h = np.random.default_rng(0).standard_normal((500, 4, 8, 2)) @ [1, 1j]
    >>> RecordedChannel(h, pick_users=[1, 3], pick_antennas="1:4").covariances().shape
    (2, 4, 4)
    """

    samples: ArrayLike = option(_complex_array)
    axes: str | Sequence[str] = option(axis_order, default="sample,user,antenna")
    convention: str = option(choice, ["h", "h^H"], default="h")
    normalize: bool = option(switch, default=False)
    gain_db: PerUser = option(numbers, -300, 300, default=0)
    pick_users: Pick | None = option(pick_option, default=None, kw_only=True)
    pick_antennas: Pick | None = option(pick_option, default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.covariances()

    @classmethod
    def from_file(
        cls,
        file: File | Sequence[File],
        *,
        axes: str | Sequence[str] | None = None,
        convention: str = "h",
        normalize: bool = False,
        gain_db: PerUser = 0,
        users: int | None = None,
        pick_users: Pick | None = None,
        pick_antennas: Pick | None = None,
        complex_parts: str | None = None,
        columns: Columns = None,
        scheme: str | None = None,
        snr_db: float | None = None,
        sweep: Mapping[str, object] | None = None,
    ) -> Self:
        """A recording from NumPy, MATLAB, HDF5 or text files, or from a misolink run's trace.

        Args:
            file: such as "drive.csv" or "drive.mat:S.H(:,:,:,1)"; or one per user.
            users: how many the file holds; a table's columns are shared among them.
            complex_parts: how real values make complex ones, where no names tell it:
                "interleaved", "halves", "separate" arrays, or "none".
            columns: those of a table that hold the channel, by name or by number from 1.
            scheme, snr_db, sweep: choose the trace.

        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     rows, header = [[0, 1, 0, 0, 1], [1, 0, -1, 1, 0]], "time re1 im1 re2 im2"
        ...     np.savetxt(file := f"{folder}/h.txt", rows, header=header)
        ...     print(RecordedChannel.from_file(file, users=1).samples[0, 0])
        [1.+0.j 0.+1.j]
        """
        if users is not None:
            users = whole(users, "users", 1, MAX_USERS)
        if complex_parts is not None:
            complex_parts = choice(complex_parts, "complex_parts", LAYOUTS)
        if _is_run(file):
            _refuse_given(f"the misolink run {file}", complex_parts=complex_parts, columns=columns)
            samples = _traced(Path(str(file)), scheme, snr_db, sweep)
            order = axis_order(axes or "frame,slot,user,antenna")
        else:
            _refuse_given(f"{file}, which is no run", scheme=scheme, snr_db=snr_db, sweep=sweep)
            samples, order = read_recording(file, axes, users, complex_parts, columns)
        kept = None if pick_users is None else len(pick_option(pick_users, "pick_users"))
        if users is not None and users != kept and samples.ndim == len(order):
            _check_users(samples.shape[order.index("user")], users, order, file)
        picks = {"pick_users": pick_users, "pick_antennas": pick_antennas}
        given = {name: value for name, value in picks.items() if value is not None}
        channel = cls(samples, order, convention, normalize, gain_db, **given)
        if is_real(samples) and complex_parts != "none":
            warn(
                f"the recording in {file} {_REAL} If it holds real and imaginary parts, give "
                'complex_parts = "interleaved", "halves" or "separate"; if not, give "none"'
            )
        return channel

    def covariances(self) -> Array:
        return self._rayleigh.covariances()

    def draw(self, rng: np.random.Generator, times: Array, frames: int) -> Array:
        return self._rayleigh.draw(rng, times, frames)

    def replay(self, rng: np.random.Generator, times: Array, frames: int, start: int) -> Array:
        recorded, slots = self._frames.shape[:2]
        frame, slot = np.arange(start, start + frames), np.arange(len(times))[:, None]
        delay = int(times[1] - times[0]) if len(times) > 1 else 1
        offsets = (times - times[0])[:, None]
        if "slot" in self.axes and slots > times[-1] - times[0]:
            index, available = frame * slots + offsets, recorded
        elif (
            offsets != slot * delay
        ).any() and slots == 1:  # each frame takes a stretch of its own
            span = int(offsets.max()) + 1
            index, available = frame * span + offsets, recorded // span
        elif slots > 1 and offsets.max() >= len(times):
            raise InputError(
                f"the recording's frames have {slots} slots, too few for {len(times)} slots that "
                f"span {offsets.max() + 1} channel uses"
            )
        else:
            span = delay * len(times)
            index = frame // delay * span + frame % delay + slot * delay
            groups, rest = divmod(recorded * slots, span)
            available = groups * delay + max(0, rest - (span - delay))
        if start + frames > available:
            raise InputError(
                f"the recording runs out: its {recorded * slots:,} samples make {available:,} "
                f"frames of {len(times)} slots, and {start + frames:,} are asked for. Its axes are "
                f"read as {self._reading}"
            )
        played: Array = self._frames.reshape(-1, *self._frames.shape[2:])[index]
        return np.moveaxis(played, 1, -1)

    def __getstate__(self) -> dict[str, Any]:
        """A worker gets the recording once, and arranges it itself."""
        return {name: value for name, value in vars(self).items() if name != "_frames"}

    @property
    def _reading(self) -> str:
        sizes = zip(axis_order(self.axes), np.shape(self.samples), strict=True)
        return ", ".join(f"{size:,} {axis}{'' if size == 1 else 's'}" for axis, size in sizes)

    @cached_property
    def _frames(self) -> Array:
        """h as (frame, slot, user, antenna)."""
        h = self._picked()
        gain = 10 ** (per_user(h.shape[2], gain_db=self.gain_db)[0] / 10)
        if self.normalize:
            gain = gain / np.maximum(np.mean(abs2(h), axis=(0, 1, 3)), 1e-300)
        h = h.conj() if self.convention == "h^H" else h
        return np.ascontiguousarray(h if (gain == 1).all() else h * np.sqrt(gain)[:, None])

    def _picked(self) -> Array:
        """The chosen users and antennas, once checked, with the axes of `_frames`."""
        samples, axes = np.asarray(self.samples), axis_order(self.axes)
        if samples.ndim != len(axes) or not samples.size:
            raise InputError(
                f"the recording has shape {samples.shape}, "
                f"which does not match the axes {', '.join(axes)}"
            )
        for name, pick in (("user", self.pick_users), ("antenna", self.pick_antennas)):
            if pick is not None:
                axis = axes.index(name)
                samples = samples.take(picked(pick, samples.shape[axis], name), axis)
        h = samples.transpose([axes.index(axis) for axis in AXES if axis in axes])
        try:
            check_dimensions(*h.shape[-2:])
        except InputError as error:
            raise InputError(
                f"{error}. The recording is read as {self._reading}; give its `axes` in their "
                "order, or use pick_users and pick_antennas"
            ) from None
        with np.errstate(over="ignore"):
            usable = abs(samples) < np.sqrt(LARGEST)
        if not usable.all():
            place = np.unravel_index(usable.argmin(), usable.shape)
            at = ", ".join(f"{axis} {k + 1}" for axis, k in zip(axes, place, strict=True))
            kind = "a huge value" if np.isfinite(samples[place]) else "NaN or infinity"
            raise InputError(f"the recording holds {kind} at {at}, counting from 1")
        return h if h.ndim == 4 else h[:, None]

    @cached_property
    def _rayleigh(self) -> RayleighChannel:
        by_user = self._frames.reshape(-1, *self._frames.shape[2:]).swapaxes(0, 1)
        return RayleighChannel([h.T @ h.conj() / len(h) for h in by_user])


def _is_run(file: File | Sequence[File]) -> bool:
    if not isinstance(file, str) and isinstance(file, Sequence):
        return False
    path, inner = split_source(file)
    if inner:
        return False
    if os.path.isfile(path):  # noqa: PTH113, as Path's raises on a name that is too long
        return hdf5_format(path) == FORMAT
    return os.path.isdir(f"{path}.partial")  # noqa: PTH112


def _traced(
    path: Path, scheme: str | None, snr_db: float | None, sweep: Mapping[str, object] | None
) -> Array:
    if not isinstance(sweep, Mapping | None):
        raise InputError(f"sweep must give each swept parameter its value, not {sweep!r}")
    trace = load(path).trace(scheme, snr_db, **sweep or {})
    if np.ptp(trace.read("geometry")):
        raise InputError(f"the trace in {path} mixes geometries, so it has no one R")
    return trace.read("channel")


def _refuse_given(file: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(f"{name} does not apply to {file}; leave it out")


def _check_users(found: int, users: int, axes: tuple[str, ...], file: object) -> None:
    if found != users:
        pick = f"To keep some, give pick_users = {list(range(1, users + 1))} in its place. "
        raise InputError(
            f"users = {users}, but {file} holds {found} on its axes {', '.join(axes)}. "
            f"{pick if users < found else ''}If its axes are in another order, give `axes`"
        )
