"""Starting points for the optimiser, made from a scheme's layout alone."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import attrs
import numpy as np

from misolink.arrays import Array, complex_normal, matrix_power
from misolink.components.context import Context
from misolink.signals.layout import Design, Layout, gain_order, private_powers, stream_powers

MOST_MUTED_USERS = 4  # so many of the weakest users get a start in which they are nearly off
MOST_SINGLES = 8  # so many users, and so many streams, get an allocation to themselves


class _StartingBeams(NamedTuple):
    """Three sets of private beams to start from, each of shape (users, antennas, beams)."""

    slnr: Array  # the best for the ratio of signal to leakage and noise
    dominant: Array  # the strongest eigenvectors of each user's covariance
    random: Array


def default_starts(context: Context, template: Design, even: Array, free: bool) -> Iterator[Design]:
    """Yield varied designs for the search to start from. They need not spend the budget.

    Local maxima differ in whether users avoid each other or share strong beams, in who is served,
    and in what the common streams carry. The starts differ in the same ways.

    Args:
        template: the design that supplies the frame choice, and also the beams if `free` is false.
        even: the equal powers of `even_powers`, which each start scales in its own way.
    """
    layout = context.layout
    rng = np.random.default_rng(context.rng.integers(2**32))
    if free:
        beams = _starting_beams(context, rng)
    else:
        beams = _StartingBeams(template.beams, template.beams, template.beams)
    power_count = len(layout.power_names)
    is_private = private_powers(layout)
    is_gain = ~stream_powers(layout)
    snr = max(context.budget * context.path_gain, 1)

    def design(private: Array, factors: Array) -> Design:
        common = context.common_beams if free else template.common_beams
        return attrs.evolve(template, beams=private, powers=even * factors, common_beams=common)

    # Rate splitting keeps private streams near the noise, and gives the rest to the common ones.
    split = np.where(is_private, snr**-0.5, 1) if layout.common_streams else np.ones(power_count)
    yield design(beams.slnr, split)
    if free:
        yield design(beams.dominant, split)

    # One weak user is nearly off. With two users, the other then has no one to avoid.
    for user in _weakest_first(context.covariances)[:MOST_MUTED_USERS]:
        is_muted = _powers_of(layout, layout.streams_of(user))
        if is_muted.any() and context.users > 1:
            private = beams.dominant if context.users == 2 else beams.slnr
            yield design(private, np.where(is_muted, 0.03 / snr, 1))

    # The private streams take almost all the power.
    if layout.common_streams or is_gain.any():
        faint = np.where(is_gain, 0.1, 0.01)
        yield design(beams.slnr, np.where(is_private, 1, faint))

    # Each layer stands well above those that are decoded after it.
    if len(layout.layers) > 1:
        heights = np.zeros(power_count)
        for height, layer in enumerate(reversed(layout.layers), start=1):
            heights[_powers_of(layout, layer.streams)] = height
        for private in (beams.slnr, beams.dominant):
            yield design(private, snr ** (heights / (len(layout.layers) + 1)))

    # The powers are random, over 15 dB.
    for private in (beams.random, beams.slnr):
        yield design(private, split * 10 ** rng.uniform(-1.5, 0, power_count))


def simple_allocations(layout: Layout) -> list[Array]:
    """List the simplest choices of which powers are on, as masks over `power_names`.

    A choice uses all streams, the common ones, the private ones, one user's, each user's first, or
    a single stream. Each is listed once with the gains on and once with them off.
    """
    streams = range(len(layout.stream_names))
    private = range(layout.common.start)
    first_streams: list[int] = []
    for user in range(layout.users):
        first_streams.extend(layout.streams_of(user)[:1])
    groups = [streams, layout.common, private, first_streams, [*first_streams, *layout.common]]
    for user in range(min(layout.users, MOST_SINGLES)):
        groups.append(layout.streams_of(user))
    for stream in streams[:MOST_SINGLES]:
        groups.append([stream])
    masks = []
    for group in groups:
        if group:
            is_on = _powers_of(layout, group)
            masks += [is_on, is_on | ~stream_powers(layout)]
    return list(np.unique(masks, axis=0))


def _powers_of(layout: Layout, streams: Iterable[int]) -> Array:
    """Return the mask over `power_names` that marks the powers of these streams."""
    return np.isin(layout.power_names, [layout.stream_names[stream] for stream in streams])


def _weakest_first(covariances: Array) -> list[int]:
    """List the users from the weakest mean gain up. A tie goes to the first user."""
    # Ranking the users back to front keeps tied users in their order once the list is reversed.
    last = len(covariances) - 1
    return [last - index for index in reversed(gain_order(covariances[::-1]))]


def _starting_beams(context: Context, rng: np.random.Generator) -> _StartingBeams:
    covariances = context.covariances
    # Eigenvalues come in rising order, so these are the columns of the strongest eigenvectors.
    strongest = -1 - np.arange(context.layout.beams_per_user) % context.antennas
    leakage = context.budget / context.users * (covariances.sum(axis=0) - covariances)
    values, vectors = np.linalg.eigh(leakage)
    whitener = vectors / np.sqrt(1 + values.clip(0))[:, None]
    whitened = whitener.conj().swapaxes(1, 2) @ covariances @ whitener
    slnr = _normalize(whitener @ np.linalg.eigh(whitened).eigenvectors[..., strongest])
    dominant = _normalize(np.linalg.eigh(covariances).eigenvectors[..., strongest])
    white = complex_normal(rng, *dominant.shape)
    random = _normalize(matrix_power(covariances.sum(axis=0), 0.25) @ white)
    # Without a random nudge, equal beams would stay equal and an unheard beam would stay unheard.
    return _StartingBeams(
        slnr=_normalize(slnr + 1e-3 * random),
        dominant=_normalize(dominant + 0.05 * random),
        random=_normalize(random),
    )


def _normalize(beams: Array) -> Array:
    unit_beams: Array = beams / np.linalg.norm(beams, axis=1, keepdims=True)
    return unit_beams
