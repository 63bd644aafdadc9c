"""What was measured on a link, in the shapes of a trace's datasets but with frames last."""

from collections.abc import Sequence

import numpy as np

from misolink.arrays import Array
from misolink.link.measurement import Link

OF_CODEWORDS = ("block_errors", "decisions")
BY_STREAM = ("estimates", "sinr", "noise_gain", "bit_errors", *OF_CODEWORDS)


def measured(link: Link, name: str, bit_places: int = 0) -> Array:
    """The dataset of that name. Messages and decisions fill `bit_places` of each frame."""
    kind = name.removeprefix("common_")
    if kind in ("messages", "decisions"):
        assert link.codewords is not None
        words = link.codewords.messages if kind == "messages" else _decisions(link)
        values = _spread(words, link.codewords.symbols, bit_places)
    elif name == "layer_rates":
        values = np.full((len(link.layout.layers), link.layout.users, link.frames), np.nan)
        for step, rates in zip(link.schedule.common, link.layer_rates, strict=True):
            values[step.layer, step.user] = rates
    else:
        values = np.asarray(getattr(link, kind if kind in BY_STREAM else name))
    if kind not in BY_STREAM:
        return values
    if kind != name:
        return _per_user(link, values)
    return per_stream(link, values, 1.0 - link.block_errors if kind in OF_CODEWORDS else None)


def per_stream(link: Link, by_decoding: Array, quality: Array | None = None) -> Array:
    """Rows by stream. A common stream has its worst user's in each frame, by default by SINR."""
    layout = link.layout
    if not layout.common_streams:
        return by_decoding
    quality = link.sinr if quality is None else quality
    quality = _per_user(link, np.where(link.needed[:, None], quality, np.inf), np.inf)
    # Rounding must not break a tie, or an audit would look at another user.
    worst = (quality <= quality.min(axis=1, keepdims=True) * (1 + 1e-9)).argmax(axis=1)
    by_user = _per_user(link, by_decoding)
    common = np.take_along_axis(by_user, np.expand_dims(worst, (1, 2)[: by_user.ndim - 2]), axis=1)
    return np.concatenate([by_decoding[: layout.common.start], common[:, 0]])


def _per_user(link: Link, by_decoding: Array, absent: float = 0) -> Array:
    """The rows of the common streams, as (common streams, users, ...)."""
    layout, first = link.layout, link.layout.common.start
    shape = layout.common_streams, layout.users, *by_decoding.shape[1:]
    values = np.full(shape, absent, by_decoding.dtype)
    streams, users = np.transpose(layout.decodings[first:])
    values[streams - first, users] = by_decoding[first:]
    return values


def _decisions(link: Link) -> list[Array]:
    decided = {
        (stream, step.user): messages
        for step, decoder in link.decoders.items()
        for stream, messages in decoder.decisions.items()
    }
    return [decided[decoding] for decoding in link.layout.decodings]


def _spread(messages: Sequence[Array], symbols: int, places: int) -> Array:
    """Shape (rows, places, frames), from each row's (words, message bits) and zeros after them."""
    padded = [np.pad(bits, [(0, 0), (0, symbols * places - bits.shape[1])]) for bits in messages]
    return np.reshape(padded, (len(messages), -1, places)).swapaxes(1, 2)
