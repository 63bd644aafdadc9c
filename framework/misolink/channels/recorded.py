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
    """Parse a recording into a read-only complex array, and warn if it was given as real."""
    try:
        values = read_only(np.array(samples, dtype=complex))
    except (TypeError, ValueError):
        raise InputError("recorded channels must be one numeric array") from None
    if values.size and not np.iscomplexobj(samples):
        message = f"the recording {_REAL} If it is meant to be real, give it a complex dtype"
        warn(message)
    return values


class RecordedChannel(Channel):
    """A channel that plays back measured or stored realisations. R_k is their mean of h h^H.

    Frames take consecutive samples, one per slot; under a feedback delay of d slots, d frames
    are interleaved. A recording with frame and slot axes keeps its frames if they are long
    enough. No sample is used twice. Designs use Rayleigh fading with the same R_k, and with the
    correlation that the recording has between the slots of a frame.

    Args:
        samples: the recording, as a complex array.
        axes: the names of the array's axes, in their order. They are either sample, user and
            antenna, or frame, slot, user and antenna.
        convention: "h" if a user hears h^H x; "h^H" if the stored row multiplies x as it is.
        normalize: scale each user to a mean gain of 1 per antenna.
        gain_db: each user's path gain, which is applied after `normalize`.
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
        """Read a recording from NumPy, MATLAB, HDF5 or text files, or from a run's trace.

        Args:
            file: a file such as "drive.csv" or "drive.mat:S.H(:,:,:,1)", or one file per user.
            users: how many users the file holds. A table's columns are shared among them.
            complex_parts: how the real and imaginary parts are stored, if their names do not
                show it: "interleaved", "halves", "separate" arrays, or "none".
            columns: the columns of a table that hold the channel, by name or by number from 1.
            scheme, snr_db, sweep: the point of a misolink run whose trace is to be read.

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
            samples = _read_trace(Path(str(file)), scheme, snr_db, sweep)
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
        index, available = self._sample_indices(times, np.arange(start, start + frames))
        if start + frames > available:
            raise InputError(
                f"the recording runs out: its {recorded * slots:,} samples make {available:,} "
                f"frames of {len(times)} slots, and {start + frames:,} are asked for. Its axes are "
                f"read as {self._shape_text}"
            )
        played: Array = self._flat_samples[index]
        return np.moveaxis(played, 1, -1)

    def __getstate__(self) -> dict[str, Any]:
        """Leave the rearranged copy of the recording out of a pickle, as a worker can remake it."""
        return {name: value for name, value in vars(self).items() if name != "_frames"}

    def _sample_indices(self, times: Array, frame_numbers: Array) -> tuple[Array, int]:
        """Choose the recorded sample for each slot of the given frames.

        Returns:
            Indices into `_flat_samples`, shape (len(times), frames), and the number of such frames
            that the whole recording makes.
        """
        recorded, slots = self._frames.shape[:2]
        offsets = (times - times[0])[:, None]
        if "slot" in self.axes and slots > times[-1] - times[0]:  # the recorded frames will do
            return frame_numbers * slots + offsets, recorded
        delay = int(times[1] - times[0]) if len(times) > 1 else 1
        even_offsets = np.arange(len(times))[:, None] * delay
        if slots == 1 and (offsets != even_offsets).any():
            # Unevenly spaced slots cannot interleave, so each frame takes a stretch of its own.
            span = int(offsets.max()) + 1
            return frame_numbers * span + offsets, recorded // span
        if slots > 1 and offsets.max() >= len(times):
            raise InputError(
                f"the recording's frames have {slots} slots, too few for {len(times)} slots that "
                f"span {offsets.max() + 1} channel uses"
            )
        # Each group of `delay` interleaved frames fills `span` consecutive samples.
        span = delay * len(times)
        first_samples = frame_numbers // delay * span + frame_numbers % delay
        groups, rest = divmod(recorded * slots, span)
        available = groups * delay + max(0, rest - (span - delay))
        return first_samples + even_offsets, available

    @property
    def _shape_text(self) -> str:
        """The recording's shape in words, such as "500 samples, 2 users, 4 antennas"."""
        phrases = []
        for axis, size in zip(axis_order(self.axes), np.shape(self.samples), strict=True):
            noun = axis if size == 1 else f"{axis}s"
            phrases.append(f"{size:,} {noun}")
        return ", ".join(phrases)

    @property
    def _flat_samples(self) -> Array:
        """The channels h of all frames and slots in a row. Shape (samples, users, antennas)."""
        return self._frames.reshape(-1, *self._frames.shape[2:])

    @cached_property
    def _frames(self) -> Array:
        """The channels h with all options applied. Shape (frames, slots, users, antennas)."""
        h = self._checked_samples()
        (gain_db,) = per_user(h.shape[2], gain_db=self.gain_db)
        gain = 10 ** (gain_db / 10)
        if self.normalize:
            gain = gain / np.maximum(np.mean(abs2(h), axis=(0, 1, 3)), 1e-300)
        if self.convention == "h^H":
            h = h.conj()
        if (gain != 1).any():
            h = h * np.sqrt(gain)[:, None]
        return np.ascontiguousarray(h)

    def _checked_samples(self) -> Array:
        """Pick the users and antennas, and check them. Shape (frames, slots, users, antennas)."""
        samples = np.asarray(self.samples)
        axes = axis_order(self.axes)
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
        users, antennas = h.shape[-2:]
        try:
            check_dimensions(users, antennas)
        except InputError as error:
            raise InputError(
                f"{error}. The recording is read as {self._shape_text}; give its `axes` in their "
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
        """The Rayleigh channel with the recording's covariances, from which designs draw."""
        by_user = self._flat_samples.swapaxes(0, 1)
        return RayleighChannel([h.T @ h.conj() / len(h) for h in by_user])


def _is_run(file: File | Sequence[File]) -> bool:
    """Tell whether `file` names a misolink run, finished or not."""
    if not isinstance(file, str) and isinstance(file, Sequence):
        return False
    path, inner = split_source(file)
    if inner:
        return False
    if os.path.isfile(path):  # noqa: PTH113, as Path's raises on a name that is too long
        return hdf5_format(path) == FORMAT
    return os.path.isdir(f"{path}.partial")  # noqa: PTH112


def _read_trace(
    path: Path, scheme: str | None, snr_db: float | None, sweep: Mapping[str, object] | None
) -> Array:
    """Read the channels that a run has traced at one point."""
    if not isinstance(sweep, Mapping | None):
        raise InputError(f"sweep must give each swept parameter its value, not {sweep!r}")
    trace = load(path).trace(scheme, snr_db, **sweep or {})
    if np.ptp(trace.read("geometry")):
        raise InputError(f"the trace in {path} mixes geometries, so it has no one R")
    return trace.read("channel")


def _refuse_given(file: str, **options: object) -> None:
    """Refuse any of the options that is not None, since none of them applies to this file."""
    for name, value in options.items():
        if value is not None:
            raise InputError(f"{name} does not apply to {file}; leave it out")


def _check_users(stored: int, users: int, axes: tuple[str, ...], file: object) -> None:
    """Refuse a file that holds another number of users than the option `users` states."""
    if stored == users:
        return
    message = f"users = {users}, but {file} holds {stored} on its axes {', '.join(axes)}. "
    if users < stored:
        message += f"To keep some, give pick_users = {list(range(1, users + 1))} in its place. "
    raise InputError(f"{message}If its axes are in another order, give `axes`")
