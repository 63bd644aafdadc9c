"""Link adaptation: each stream's modulation and coding scheme (MCS), from design channels."""

from collections.abc import Iterator
from functools import lru_cache, reduce
from operator import mul

import numpy as np

from misolink.arrays import Array
from misolink.coding.mcs import McsTable
from misolink.coding.prediction import BlerPredictor
from misolink.components.context import Context
from misolink.errors import InputError
from misolink.link.codewords import turns_of, with_losses
from misolink.link.measurement import Link
from misolink.signals.csit import Csit
from misolink.signals.layout import Design, Layout

DESIGN_FRAMES = 16_384  # their mean is six times as steady as that of a word of 500
FIRST_BATCH = 1000  # of design channels, far from those that a design has been fitted to
LEAST_SUCCESS = 0.5  # a stream that loses more words than this with every MCS is turned off
LEAST_SLOW_SUCCESS = 0.1  # in slow fading the best MCS may well lose most of its words
SERIAL_FRAMES = 2**17  # of a recording, whose words are few and unlike each other
KEPT_VALUES = 2**21  # the most channel coefficients to hold between passes
FEW_FADES = 64  # up to here, the mean over a word's fades is not taken as Gaussian

Predictors = list[dict[int, BlerPredictor]]  # for each stream, by the users who decode it


def chosen_mcs(table: McsTable, context: Context, design: Design, serial: bool) -> Array:
    """Each stream's bits per symbol and per message, shape (streams, 2); zeros if it is off.

    A stream that is turned off no longer interferes, so the weakest goes first and the rest are
    chosen again. With `serial`, a codeword's frames depend on each other, as in a recording.
    """
    layout, size = context.layout, max(2 * context.antennas, min(8192, 65_536 // context.antennas))

    frames, words = DESIGN_FRAMES, None
    if serial:
        size = max(1, size // table.symbols) * table.symbols
        frames = -(-SERIAL_FRAMES // size) * size
        words = np.arange(frames).reshape(-1, table.symbols)
    elif table.fades <= FEW_FADES and table.fades < table.symbols:
        rng = np.random.default_rng(0)
        words = np.stack([rng.permutation(frames) for _ in range(table.fades)], axis=1)

    # A sample remembers what was sent on it, which may have been costly to work out.
    values = frames * (layout.history + layout.slots) * context.users * context.antennas

    @lru_cache(None if values <= KEPT_VALUES else 0)
    def sample(batch: int) -> Csit:
        if serial:
            return context.real_sample(size, batch, table.symbols)
        return context.sample(size, batch)

    def links(streams: Array | None) -> Iterator[Link]:
        assert context.receiver is not None
        for csit in map(sample, range(FIRST_BATCH, FIRST_BATCH + -(-frames // size))):
            yield (link := Link.of(context.transmitter, design, csit, context.receiver, streams))
            link.close()

    on = np.zeros(len(layout.stream_names), bool)
    for link in links(None):
        refuse_descriptions(context.transmitter.name, link)
        if (on := on | (link.sent_frames > 0)).all():
            break
    if not table.is_adaptive:
        return np.outer(on, next(iter(table.entries)))
    while True:
        sinrs, successive = zip(*map(genie_sinr, links(on)), strict=True)
        predictors: Predictors = [{} for _ in on]
        for (stream, user), sinr in zip(layout.decodings, np.hstack(sinrs), strict=True):
            predictors[stream][user] = BlerPredictor(sinr, words, table.fades)
        if table.target_bler:
            mcs = _below_target(table, layout, predictors, successive[0], on)
        else:
            least = LEAST_SUCCESS if words is None else LEAST_SLOW_SUCCESS
            mcs = _most_throughput(table, layout, predictors, successive[0], least)
        too_weak = np.flatnonzero(on & (mcs[:, 0] == 0)).tolist()
        if not too_weak:
            return mcs
        strength = [min(np.log1p(p.sinr).mean() for p in predictors[s].values()) for s in too_weak]
        on[too_weak[np.argmin(strength)]] = False


def refuse_descriptions(scheme: str, link: Link) -> None:
    if link.sent.described:
        raise InputError(
            f"{scheme} multicasts descriptions, whose rate assumes ideal codes and quantisers; "
            "it has no uncoded symbols, so run it without QAM or a code"
        )


def genie_sinr(link: Link) -> tuple[Array, bool]:
    """Each decoding's SINR if no word is lost; and whether private streams are cancelled too."""
    sinr, successive = np.zeros((len(link.layout.decodings), link.frames)), False
    for step, stage in link.stages.items():
        view = with_losses(stage.view, np.zeros((len(step.streams), link.frames), bool))
        successive |= len(set(turns_of(view, stage.receiver))) > 1 and step.layer is None
        sinr[step.rows] = view.detection(stage.receiver).sinr * link.sent.active[step.streams]
    return sinr, successive


def _most_throughput(
    table: McsTable, layout: Layout, predictors: Predictors, successive: bool, least: float
) -> Array:
    """From the last stream to the first, since a lost word puts those decoded after it at risk."""
    mcs = np.zeros((len(predictors), 2), np.int64)
    later: dict[int, Array] = {}  # the bits that a stream can expect, in each typical word
    for stream in (*reversed(range(layout.common.start)), *reversed(layout.common)):
        users, kept = predictors[stream], later
        exposed = users.keys() if successive or stream in layout.common else set()
        most = at_stake = sum(bits.mean() for bits in later.values())
        for key, entry in table.entries.items():
            if entry.k + at_stake <= most:
                break
            chances = {user: predictor.success(entry) for user, predictor in users.items()}
            if (success := reduce(mul, chances.values())).mean() < least:
                continue
            outcome = {stream: success * entry.k} | {
                other: reduce(mul, (chances[k] for k in exposed & predictors[other].keys()), bits)
                for other, bits in later.items()
            }
            if (expected := sum(outcome.values(), np.zeros(1)).mean()) > most:
                mcs[stream], most, kept = key, expected, outcome
        later = kept
    return mcs


def _below_target(
    table: McsTable, layout: Layout, predictors: Predictors, successive: bool, on: Array
) -> Array:
    """From the first stream to the last. A word fails with any that its user decoded before it.

    So the nth of a user's N streams in a chain may use up n / N of the target.
    """
    assert table.target_bler is not None
    mcs = np.zeros((len(predictors), 2), np.int64)
    order = [stream for stream in (*layout.common, *range(layout.common.start)) if on[stream]]
    arrived = dict.fromkeys(range(layout.users), np.ones(1))
    for stream in order:
        users, chained = predictors[stream], successive or stream in layout.common
        chains = [[s for s in order if user in predictors[s]] for user in users]
        part = min((chain.index(stream) + 1) / len(chain) for chain in chains) if chained else 1
        for key, entry in table.entries.items():
            chances = {user: arrived[user] * each.success(entry) for user, each in users.items()}
            if 1 - reduce(mul, chances.values()).mean() <= part * table.target_bler:
                mcs[stream], arrived = key, arrived | chances if chained else arrived
                break
    return mcs
