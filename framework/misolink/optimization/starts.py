"""Where to start searching, for a frame of which only the layout is known."""

from collections.abc import Iterator

import attrs
import numpy as np

from misolink.arrays import Array, complex_normal, matrix_power
from misolink.components.context import Context
from misolink.signals.layout import Design, Layout, private_powers, stream_powers

MOST_LOPSIDED, MOST_CORNERS = 4, 8


def starts(context: Context, like: Design, even: Array, free: bool) -> Iterator[Design]:
    """Designs with the choice of `like`, at any scale. `even` holds equal powers.

    Local maxima differ in whether users avoid each other or share strong beams, in who is served,
    and in what the common streams carry. So do these.
    """
    layout, rng = context.layout, np.random.default_rng(context.rng.integers(2**32))
    apart, strong, scattered = _beams(context, rng) if free else [like.beams] * 3
    names = np.array(layout.power_names)
    is_private, is_gain = private_powers(layout), ~stream_powers(layout)
    snr = max(context.budget * context.path_gain, 1)

    def design(beams: Array, factors: Array | float) -> Design:
        common = context.common_beams if free else like.common_beams
        return attrs.evolve(like, beams=beams, powers=even * factors, common_beams=common)

    # Rate splitting keeps private streams near the noise, and gives the rest to the common ones.
    split = np.where(is_private, snr**-0.5, 1) if layout.common_streams else np.ones(len(names))
    yield design(apart, split)
    if free:
        yield design(strong, split)
    for user in np.argsort(np.einsum("kmm->k", context.covariances).real, kind="stable")[
        :MOST_LOPSIDED
    ]:
        own = np.isin(names, [layout.stream_names[stream] for stream in layout.streams_of(user)])
        if own.any() and context.users > 1:
            yield design(strong if context.users == 2 else apart, np.where(own, 0.03 / snr, 1))
    if layout.common_streams or is_gain.any():
        yield design(apart, np.where(is_private, 1, np.where(is_gain, 0.1, 0.01)))
    if len(layout.layers) > 1:  # each layer stands well above those that are decoded after it
        steps = np.zeros(len(names))
        for index, layer in enumerate(reversed(layout.layers), start=1):
            steps[np.isin(names, [layout.stream_names[stream] for stream in layer.streams])] = index
        for beams in (apart, strong):
            yield design(beams, snr ** (steps / (len(layout.layers) + 1)))
    for beams in (scattered, apart):
        yield design(beams, split * 10 ** rng.uniform(-1.5, 0, len(names)))


def corners(layout: Layout) -> list[Array]:
    """Which powers are on in the simplest allocations, with the gains and without them.

    Those use the common streams, the private ones, or one user's; a user's first stream only; or
    a single stream.
    """
    streams, users = range(len(layout.stream_names)), range(min(layout.users, MOST_CORNERS))
    groups = [streams, layout.common, range(layout.common.start), *map(layout.streams_of, users)]
    firsts = [stream for user in range(layout.users) for stream in layout.streams_of(user)[:1]]
    every = [*groups, firsts, [*firsts, *layout.common], *([s] for s in streams[:MOST_CORNERS])]
    on = [
        np.isin(layout.power_names, [layout.stream_names[s] for s in own]) for own in every if own
    ]
    return list(np.unique([*on, *(each | ~stream_powers(layout) for each in on)], axis=0))


def _beams(context: Context, rng: np.random.Generator) -> list[Array]:
    """Each user's best for signal over leakage and noise; its strongest; and random ones."""
    covariances, each = context.covariances, np.arange(context.layout.beams_per_user)
    best = -1 - each % context.antennas
    leakage = context.budget / context.users * (covariances.sum(axis=0) - covariances)
    values, vectors = np.linalg.eigh(leakage)
    whitener = vectors / np.sqrt(1 + values.clip(0))[:, None]
    apart = (
        whitener
        @ np.linalg.eigh(whitener.conj().swapaxes(1, 2) @ covariances @ whitener)[1][..., best]
    )
    strong = np.linalg.eigh(covariances)[1][..., best]
    scattered = matrix_power(covariances.sum(axis=0), 0.25) @ complex_normal(rng, *strong.shape)
    # Equal beams would stay equal, and a beam that nobody hears would stay unheard.
    unit = [
        beams / np.linalg.norm(beams, axis=1, keepdims=True) for beams in (apart, strong, scattered)
    ]
    nudged = [unit[0] + 1e-3 * unit[2], unit[1] + 0.05 * unit[2], unit[2]]
    return [beams / np.linalg.norm(beams, axis=1, keepdims=True) for beams in nudged]
