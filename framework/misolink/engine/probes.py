"""Checks of a scheme, a receiver and a channel that are made by running them."""

import contextlib
from collections.abc import Callable
from functools import partial

import attrs
import numpy as np

from misolink.arrays import Array
from misolink.coding.qam import constellation
from misolink.components.channel import Channel
from misolink.components.context import Context, SteadyPower
from misolink.errors import ComponentError, warn
from misolink.link.fading import Fading
from misolink.link.geometry import Geometry
from misolink.link.measurement import Link
from misolink.link.streams import RandomStreams
from misolink.optimization.probes import arbitrary_design
from misolink.signals.csit import Csit
from misolink.signals.layout import Design
from misolink.signals.transmitter import Transmitter, terms_of

PROBE_FRAMES = 26
ALONE = 12  # of them, which are each run again without the others
USERS_ALONE = 192  # the most users times such frames
STEADY_FRAMES = 1024
STEADY_VALUES = 2**16  # the most channel coefficients in them
BUILT_IN = ("misolink", "misolink_schemes")


def is_built_in(component: object) -> bool:
    """Tell whether a component's class is the project's own, which its tests have probed."""
    return type(component).__module__.partition(".")[0] in BUILT_IN


def probe_sample(where: Geometry, transmitter: Transmitter, spread_db: float = 0) -> Csit:
    """A few frames, in which each user's gain may vary at random."""
    times = transmitter.timing.times
    levels = np.random.default_rng(0).uniform(-1, 1, (where.users, 1, PROBE_FRAMES))
    h = where.fading.sample(times, PROBE_FRAMES, 0) * 10 ** (spread_db / 20 * levels)
    return where.csit(Csit(h), times, 0, transmitter.budget)


def steady_power(where: Geometry, context: Context, powers: Array) -> SteadyPower | None:
    """Find the power that a scheme spends in every frame by its very form, or else None.

    A threshold may act in rare frames only, or in other geometries. So the sample also has users
    who are far weaker or stronger than usual, and users whose channels are nearly parallel.
    """
    transmitter, times = context.transmitter, context.transmitter.timing.times
    frames = max(32, min(STEADY_FRAMES, STEADY_VALUES // (where.users * where.antennas)))
    h = where.fading.sample(times, frames, 0).copy()
    rng = np.random.default_rng(0)
    unusual = h[..., frames // 2 :]
    unusual[..., ::4] += 1e3 * unusual[:, :1, :, ::4]
    unusual *= 10 ** rng.uniform(-2, 2, (where.users, 1, unusual.shape[-1]))
    unusual *= 10 ** rng.uniform(-4, 4, unusual.shape[-1])
    sample = where.csit(Csit(h), times, 0, transmitter.budget)
    try:
        with np.errstate(all="ignore"):
            sent = transmitter.send(arbitrary_design(context, powers), sample)
    except Exception:  # it need not work on such channels; if it is at fault, the run will say so
        return None
    if not sent.has_constant_power:
        return None
    usual_frames = sent.power[: frames // 2]
    return SteadyPower(float(usual_frames.mean()), varies_with_geometry=sent.read_geometry)


def check_transmit(where: Geometry, transmitter: Transmitter, design: Design) -> None:
    """A frame must not depend on the others of its block, and common streams must be sent."""
    all_on = attrs.evolve(design, powers=np.where(design.powers > 0, design.powers, 0.5))
    if _mixes_frames(where, transmitter, all_on):
        raise ComponentError(
            f"{transmitter.name}.transmit mixes frames, or is random. Its arrays hold many frames "
            "on their last axis, so give each norm, sum or mean an axis: np.linalg.norm(h, axis=0)"
        )
    if (layout := transmitter.layout).common_streams:
        # A beam of zeros counts, as a scheme may have turned the stream off in these few frames.
        frames = np.arange(transmitter.distinct_size(PROBE_FRAMES)) % PROBE_FRAMES
        slots = transmitter.run(all_on, probe_sample(where, transmitter).of_frames(frames)).slots
        on_air = {stream for x in slots for term in terms_of(x) for stream in term.weights}
        for stream in sorted(set(layout.common) - on_air):
            raise ComponentError(
                f"{transmitter.name} declares the stream {layout.stream_names[stream]}, but "
                "never sends it: add frame.common_beams @ frame.common to a slot"
            )


def _mixes_frames(where: Geometry, transmitter: Transmitter, design: Design) -> bool:
    usual, half = probe_sample(where, transmitter), slice(PROBE_FRAMES // 2)
    whole = transmitter.send(design, usual)
    if not whole.of_frames(half).equals(transmitter.send(design, usual.of_frames(half))):
        return True
    if not whole.read_channels:
        return False  # what `heard` gives cannot be summed over frames
    # That misses a sum that only decides a choice, and a running sum. So frames that would each
    # decide otherwise are run among copies of themselves. An iteration may then stop sooner.
    mixed = probe_sample(where, transmitter, spread_db=20)
    together = transmitter.send(design, mixed)
    # Among many users, nearly every frame would decide otherwise, and each run is costly.
    count = min(ALONE, max(USERS_ALONE // where.users, 2))
    copies = PROBE_FRAMES if transmitter.allowance is None else 1
    for frame in range(1, count + 1):
        own = slice(frame, frame + 1)
        alone = transmitter.send(design, mixed.of_frames(np.full(copies, frame)))
        if not together.of_frames(own).equals(alone.of_frames(slice(1)), within=0.05):
            return True
    return False


def check_receiver(where: Geometry, context: Context, design: Design, modulation: str) -> None:
    """Add a warning to the context if a frame's rate or SINR depends on the rest of its block."""
    receiver = context.receiver
    if receiver is None or is_built_in(receiver):
        return
    sample = probe_sample(where, context.transmitter, spread_db=20)

    def measure(quantity: str, frames: Array) -> Array:
        link = Link.of(context.transmitter, design, sample, receiver, fades=frames)
        link.qam = constellation(modulation)
        values = np.vstack([getattr(stage, quantity) for stage in link.stages.values()])
        link.close()
        return values

    for quantity, words in (("bits", "rate"), ("sinr", "SINR")):
        # The run may never ask for this quantity. If it does, it reports the error itself.
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            if _depends_on_other_frames(partial(measure, quantity)):
                context.warnings.append(
                    f"{type(receiver).__name__} mixes frames: the {words} of a frame depends on "
                    "the other frames of its block. The intervals take frames as independent, so "
                    "they are too narrow, and the results depend on the size of a block. Frames "
                    "are on the last axis of a view's arrays, so take no mean or sum over it"
                )
                return


def _depends_on_other_frames(measure: Callable[[Array], Array]) -> bool:
    """`measure` gives values, frames last, for a block made of the listed frames of a sample.

    A frame keeps its place, and so its noise and symbols, while the others are replaced.
    """
    every = np.arange(PROBE_FRAMES)
    together = measure(every)
    rounding = 1e-9 * abs(together).max()
    if not np.allclose(measure(every), together, rtol=1e-9, atol=rounding):
        return False  # the receiver is random, so a difference would prove nothing
    blocks = [every - every % 2]
    blocks += [np.full(PROBE_FRAMES, frame) for frame in range(1, ALONE + 1)]
    for frames in blocks:
        kept = frames == every
        # An iteration may stop sooner among other frames, so small differences are allowed.
        if not np.allclose(measure(frames)[:, kept], together[:, kept], rtol=0.05, atol=rounding):
            return True
    return False


def has_random_geometries(channel: Channel, seed: int) -> bool:
    """As the channel declares; and if it does not, whether a geometry depends on its draws."""
    declared = any(
        "random_geometries" in vars(each)
        for each in (channel, *type(channel).__mro__)
        if each is not Channel
    )
    if declared or type(channel).geometry is Channel.geometry:
        return bool(channel.random_geometries)

    def draws(own_seed: int, index: int) -> list[bytes]:
        fading = Fading(channel, RandomStreams(own_seed, index))
        h = fading.channel.draw(np.random.default_rng(0), np.arange(2), 2)
        return [fading.covariances.tobytes(), np.asarray(h).tobytes()]

    indices = range(0, channel.geometries, -(-channel.geometries // 8))
    random = any(draws(seed, index) != draws(seed + 1, index) for index in indices)
    if random and channel.geometries == 1:
        warn(
            f"{type(channel).__name__}.geometry is random, and the intervals hold for the one "
            "geometry that was drawn. To average over many, set geometries and random_geometries"
        )
    return random and channel.geometries > 1
