"""Probes: checks of a scheme, a receiver or a channel that run it on a few frames."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from importlib.metadata import PackageNotFoundError, distribution

import attrs
import numpy as np

from misolink.arrays import Array
from misolink.coding.qam import constellation
from misolink.components.channel import Channel
from misolink.components.context import Context, SteadyPower
from misolink.errors import ComponentError, InputError, warn
from misolink.link.fading import Fading
from misolink.link.geometry import Geometry
from misolink.link.measurement import Link
from misolink.link.streams import RandomStreams
from misolink.optimization.probes import arbitrary_design
from misolink.signals.csit import Csit
from misolink.signals.layout import Design, Layout, gain_order
from misolink.signals.transmitter import Transmitter, terms_of
from misolink.signals.users import user_name

PROBE_FRAMES = 26
ALONE = 12  # this many of a probe's frames are each run again without the others
USERS_ALONE = 192  # the limit on users times the frames that are run alone
STEADY_FRAMES = 1024  # the most frames in the sample of `steady_power`
STEADY_VALUES = 2**16  # the limit on users times antennas times frames in that sample
COMPARED_GEOMETRIES = 8  # the most geometries that are drawn twice, to see if they are random


def is_built_in(component: object) -> bool:
    """Tell whether a component's class is part of misolink, and so needs no probes."""
    return type(component).__module__.partition(".")[0] in _own_packages()


@cache
def _own_packages() -> set[str]:
    """Name the packages that hold the project's components, as its entry points list them."""
    with suppress(PackageNotFoundError):
        return {entry.module.partition(".")[0] for entry in distribution("misolink").entry_points}
    return {"misolink"}


def probe_sample(geometry: Geometry, transmitter: Transmitter, spread_db: float = 0) -> Csit:
    """Draw a few frames of channels, with their reports, on which to try a scheme out.

    Each user's gain in each frame is changed at random, by up to `spread_db` up or down.
    """
    times = transmitter.timing.times
    levels = np.random.default_rng(0).uniform(-1, 1, (geometry.users, 1, PROBE_FRAMES))
    h = geometry.fading.sample(times, PROBE_FRAMES, 0) * 10 ** (spread_db / 20 * levels)
    return geometry.csit(Csit(h), times, 0, transmitter.budget)


def steady_power(geometry: Geometry, context: Context, powers: Array) -> SteadyPower | None:
    """Find the power that a scheme spends in every frame, or return None if that power can vary.

    The scheme runs with arbitrary beams and with the given `powers`. A threshold in it may act only
    in rare frames or in other geometries. So half of the sample has users who are far weaker or
    stronger than usual, and users whose channels are nearly parallel.
    """
    transmitter = context.transmitter
    times = transmitter.timing.times
    frames = max(32, min(STEADY_FRAMES, STEADY_VALUES // (geometry.users * geometry.antennas)))
    h = geometry.fading.sample(times, frames, 0).copy()
    rng = np.random.default_rng(0)
    unusual = h[..., frames // 2 :]
    unusual[..., ::4] += 1e3 * unusual[:, :1, :, ::4]  # nearly parallel to the first user
    unusual *= 10 ** rng.uniform(-2, 2, (geometry.users, 1, unusual.shape[-1]))
    unusual *= 10 ** rng.uniform(-4, 4, unusual.shape[-1])
    sample = geometry.csit(Csit(h), times, 0, transmitter.budget)
    try:
        with np.errstate(all="ignore"):
            sent = transmitter.send(arbitrary_design(context, powers), sample)
    except Exception:  # a scheme may fail on such channels; a real fault will show in the run
        return None
    if not sent.has_constant_power:
        return None
    usual_frames = sent.power[: frames // 2]
    return SteadyPower(float(usual_frames.mean()), varies_with_geometry=sent.read_geometry)


def check_transmit(geometry: Geometry, transmitter: Transmitter, design: Design) -> None:
    """Refuse a scheme that mixes the frames of a block, or never sends a declared common stream."""
    all_on = attrs.evolve(design, powers=np.where(design.powers > 0, design.powers, 0.5))
    if _mixes_frames(geometry, transmitter, all_on):
        raise ComponentError(
            f"{transmitter.name}.transmit mixes frames, or is random. Its arrays hold many frames "
            "on their last axis, so give each norm, sum or mean an axis: np.linalg.norm(h, axis=0)"
        )
    layout = transmitter.layout
    if not layout.common_streams:
        return
    frames = np.arange(transmitter.distinct_size(PROBE_FRAMES)) % PROBE_FRAMES
    sample = probe_sample(geometry, transmitter).of_frames(frames)
    # A beam of zeros counts as sent, as a scheme may have turned the stream off in these frames.
    unsent = set(layout.common)
    for slot in transmitter.run(all_on, sample).slots:
        for term in terms_of(slot):
            unsent.difference_update(term.weights)
    if unsent:
        raise ComponentError(
            f"{transmitter.name} declares the stream {layout.stream_names[min(unsent)]}, but "
            "never sends it: add frame.common_beams @ frame.common to a slot"
        )


def _mixes_frames(geometry: Geometry, transmitter: Transmitter, design: Design) -> bool:
    """Tell whether what a scheme sends in a frame changes with the other frames of its block."""
    sample = probe_sample(geometry, transmitter)
    half = slice(PROBE_FRAMES // 2)
    whole = transmitter.send(design, sample)
    if not whole.of_frames(half).equals(transmitter.send(design, sample.of_frames(half))):
        return True
    if not whole.read_channels:
        return False  # without channels, the scheme has no array that it could sum over frames
    # Halving the block misses a running sum, and a sum that only decides a choice. So single
    # frames of very different gains are also run among copies of themselves.
    varied = probe_sample(geometry, transmitter, spread_db=20)
    together = transmitter.send(design, varied)
    # With many users each run is costly, and nearly any frame would show the fault.
    count = min(ALONE, max(USERS_ALONE // geometry.users, 2))
    copies = PROBE_FRAMES if transmitter.allowance is None else 1
    for frame in range(1, count + 1):
        alone = transmitter.send(design, varied.of_frames(np.full(copies, frame)))
        among_others = together.of_frames(slice(frame, frame + 1))
        # An iteration may stop sooner among copies, so small differences are allowed.
        if not among_others.equals(alone.of_frames(slice(1)), within=0.05):
            return True
    return False


def check_receiver(geometry: Geometry, context: Context, design: Design, modulation: str) -> None:
    """Add a warning to the context if a frame's rate or SINR depends on the rest of its block."""
    receiver = context.receiver
    if receiver is None or is_built_in(receiver):
        return
    sample = probe_sample(geometry, context.transmitter, spread_db=20)

    def measure(quantity: str, frames: Array) -> Array:
        qam = constellation(modulation)
        link = Link.of(context.transmitter, design, sample, receiver, fades=frames, qam=qam)
        values = np.vstack([getattr(stage, quantity) for stage in link.stages.values()])
        link.close()
        return values

    for quantity, words in (("bits", "rate"), ("sinr", "SINR")):
        # The run may never ask for this quantity. If it does, it reports the error itself.
        with suppress(Exception), np.errstate(all="ignore"):
            if _depends_on_other_frames(partial(measure, quantity)):
                context.warnings.append(
                    f"{type(receiver).__name__} mixes frames: the {words} of a frame depends on "
                    "the other frames of its block. The intervals take frames as independent, so "
                    "they are too narrow, and the results depend on the size of a block. Frames "
                    "are on the last axis of a view's arrays, so take no mean or sum over it"
                )
                return


def _depends_on_other_frames(measure: Callable[[Array], Array]) -> bool:
    """Tell whether a frame's measured values change when the other frames of its block do.

    `measure` takes the indices of the sample's frames that make up a block, and returns values with
    frames on the last axis. A tested frame keeps its place in the block, and therefore its noise
    and symbols, while the frames around it are replaced.
    """
    every = np.arange(PROBE_FRAMES)
    together = measure(every)
    rounding = 1e-9 * abs(together).max()
    if not np.allclose(measure(every), together, rtol=1e-9, atol=rounding):
        return False  # the receiver is random, so a difference would prove nothing
    blocks = [every - every % 2]  # each odd frame is replaced by the one before it
    blocks += [np.full(PROBE_FRAMES, frame) for frame in range(1, ALONE + 1)]
    for frames in blocks:
        kept = frames == every
        # An iteration may stop sooner among other frames, so small differences are allowed.
        if not np.allclose(measure(frames)[:, kept], together[:, kept], rtol=0.05, atol=rounding):
            return True
    return False


def check_ranked_streams(transmitter: Transmitter, declared: Layout, design: Design) -> None:
    """Refuse a scheme whose `streams` leave a user without a message once users are ranked by gain.

    `order_by_gain` renames the users of the common streams only. So `streams = (1, 0, 0)` gives
    the private stream to the first listed user, even if another is the strongest.

    Args:
        declared: the layout as the scheme states it, before the users are ranked.
    """
    if not declared.order_by_gain:
        return
    payees = {user for layer in declared.layers for user in layer.payees}
    order = design.order or gain_order(transmitter.covariances)
    for rank, user in enumerate(order):
        if declared.streams[rank] and not declared.streams[user] and rank not in payees:
            raise InputError(
                f"{transmitter.name} has streams = {declared.streams}, which counts the users as "
                f"they are listed, while order_by_gain ranks them. In this geometry user "
                f"{user_name(user)} has rank {user_name(rank)} and would get no message. Set "
                f"streams = 1, and send the private stream of the user frame.order[{rank}]"
            )


def has_random_geometries(channel: Channel, seed: int) -> bool:
    """Tell whether a channel's geometries are random draws, which the intervals must allow for.

    A channel may declare this with `random_geometries`. Otherwise a few of its geometries are
    drawn with two seeds and compared.
    """
    owners = [owner for owner in (channel, *type(channel).__mro__) if owner is not Channel]
    is_declared = any("random_geometries" in vars(owner) for owner in owners)
    if is_declared or type(channel).geometry is Channel.geometry:
        return bool(channel.random_geometries)

    def fingerprint(trial_seed: int, index: int) -> list[bytes]:
        fading = Fading(channel, RandomStreams(trial_seed, index))
        h = fading.channel.draw(np.random.default_rng(0), np.arange(2), 2)
        return [fading.covariances.tobytes(), np.asarray(h).tobytes()]

    step = math.ceil(channel.geometries / COMPARED_GEOMETRIES)
    indices = range(0, channel.geometries, step)
    is_random = any(fingerprint(seed, index) != fingerprint(seed + 1, index) for index in indices)
    if is_random and channel.geometries == 1:
        warn(
            f"{type(channel).__name__}.geometry is random, and the intervals hold for the one "
            "geometry that was drawn. To average over many, set geometries and random_geometries"
        )
    return is_random and channel.geometries > 1
