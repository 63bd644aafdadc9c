"""The measurements of a `Link`, arranged as the datasets of a trace but with the frame axis last.

A link has one row for each decoding, which is a stream and a user who decodes it. A trace has one
row for each stream instead, and its datasets `common_...` have one for each common stream and user.
"""

from collections.abc import Sequence

import numpy as np

from misolink.arrays import Array
from misolink.link.covariance_mmse import TIE
from misolink.link.measurement import Link

CODEWORD_DATASETS = ("block_errors", "decisions")
# These datasets are measured for each decoding, and have a counterpart named `common_...`.
DECODING_DATASETS = ("estimates", "sinr", "noise_gain", "bit_errors", *CODEWORD_DATASETS)


def dataset_values(link: Link, name: str, bit_places: int = 0) -> Array:
    """Return the values of the trace's dataset `name` for a link, with the frame axis last.

    `bit_places` is the number of bits that the datasets of messages and decisions hold per frame.
    """
    if name == "layer_rates":
        return _rates_by_layer(link)
    if name == "common_rates":
        return common_rates(link)
    kind = name.removeprefix("common_")
    if kind in ("messages", "decisions"):
        assert link.codewords is not None
        words = link.codewords.messages if kind == "messages" else _decisions(link)
        values = _spread_over_frames(words, link.codewords.symbols, bit_places)
    else:
        values = np.asarray(getattr(link, kind))
    if kind not in DECODING_DATASETS:
        return values
    if name.startswith("common_"):
        return _common_by_user(link, values)
    if kind in CODEWORD_DATASETS:
        return per_stream(link, values, quality=1.0 - link.block_errors)
    return per_stream(link, values)


def per_stream(link: Link, by_decoding: Array, quality: Array | None = None) -> Array:
    """Reduce values with a row for each pair of stream and decoding user to a row for each stream.

    In each frame, a common stream gets the value of its served user with the lowest `quality`.
    That has shape (decodings, frames), and is the SINR by default.
    """
    layout = link.layout
    if not layout.common_streams:
        return by_decoding
    if quality is None:
        quality = link.sinr
    quality = np.where(link.needed[:, None], quality, np.inf)
    quality = _common_by_user(link, quality, absent=np.inf)
    # Rounding must not break a tie, or an audit would look at another user.
    is_worst = quality <= quality.min(axis=1, keepdims=True) * (1 + TIE)
    worst_user = is_worst.argmax(axis=1, keepdims=True)
    by_user = _common_by_user(link, by_decoding)
    if by_user.ndim > worst_user.ndim:  # decisions have an axis of bits before the frames
        worst_user = worst_user[:, :, None]
    common = np.take_along_axis(by_user, worst_user, axis=1)
    return np.concatenate([by_decoding[: layout.common.start], common[:, 0]])


def _rates_by_layer(link: Link) -> Array:
    """Arrange the common rates as (layers, users, frames), with NaN where a user skips a layer."""
    rates = np.full((len(link.layout.layers), link.layout.users, link.frames), np.nan)
    for step, step_rates in zip(link.schedule.common, link.layer_rates, strict=True):
        rates[step.layer, step.user] = step_rates
    return rates


def common_rates(link: Link) -> Array:
    """Sum the rates at which each user can decode its common streams. Shape (users, frames)."""
    rates = np.zeros((link.layout.users, link.frames))
    for step, step_rates in zip(link.schedule.common, link.layer_rates, strict=True):
        rates[step.user] += step_rates
    return rates


def _common_by_user(link: Link, by_decoding: Array, absent: float = 0) -> Array:
    """Rearrange values per pair of stream and decoding user as (common streams, users, ...).

    A user who does not decode a stream gets the value `absent`.
    """
    layout = link.layout
    first = layout.common.start
    shape = (layout.common_streams, layout.users, *by_decoding.shape[1:])
    values = np.full(shape, absent, by_decoding.dtype)
    streams, users = np.transpose(layout.decodings[first:])
    values[streams - first, users] = by_decoding[first:]
    return values


def _decisions(link: Link) -> list[Array]:
    """List the decoded message bits, (codewords, bits), of each pair of stream and user."""
    decided = {}
    for step, decoder in link.decoders.items():
        for stream, messages in decoder.decisions.items():
            decided[stream, step.user] = messages
    return [decided[decoding] for decoding in link.layout.decodings]


def _spread_over_frames(messages: Sequence[Array], symbols: int, places: int) -> Array:
    """Spread each message over the frames of its codeword, `places` bits a frame, padded with 0.

    Each row of `messages` has shape (codewords, message bits), and a codeword has `symbols` frames.
    The result has shape (rows, places, frames).
    """
    padded = [np.pad(bits, [(0, 0), (0, symbols * places - bits.shape[1])]) for bits in messages]
    return np.reshape(padded, (len(messages), -1, places)).swapaxes(1, 2)
