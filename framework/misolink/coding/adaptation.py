"""Choosing each stream's modulation and code rate for the most throughput."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from misolink.arrays import Array
from misolink.coding.mcs import McsTable
from misolink.coding.prediction import BlerPredictor
from misolink.signals.layout import Layout

LEAST_SUCCESS = 0.5  # a stream that loses more words than this with every entry is turned off


class Sample(NamedTuple):
    """What the receivers see on design channels, if every word is decoded."""

    sinr: Array  # linear, (decodings, frames)
    successive: bool  # whether a user cancels its private streams one after the other


def adapt(
    mcs_table: McsTable, layout: Layout, on: Array, sample: Callable[[Array], Sample]
) -> Array:
    """Each stream's bits per symbol and per message, shape (streams, 2); zeros if it is off.

    `on` marks the streams that have power, and `sample` simulates any such set. A stream that is
    turned off no longer interferes, so the weakest goes first and the rest are judged again.
    """
    on = on.copy()
    while True:
        seen = sample(on)
        predictors: dict[int, list[BlerPredictor]] = {stream: [] for stream in range(len(on))}
        for (stream, _), sinr in zip(layout.decodings, seen.sinr, strict=True):
            predictors[stream].append(BlerPredictor(sinr))
        mcs = _choose(mcs_table, layout, predictors, seen.successive)
        too_weak = np.flatnonzero(on & (mcs[:, 0] == 0)).tolist()
        if not too_weak:
            return mcs
        strength = [min(np.log1p(f.sinr).mean() for f in predictors[s]) for s in too_weak]
        on[too_weak[np.argmin(strength)]] = False


def _choose(
    mcs_table: McsTable,
    layout: Layout,
    predictors: dict[int, list[BlerPredictor]],
    successive: bool,
) -> Array:
    """From the last stream to the first, since a lost word puts those decoded after it at risk."""
    mcs = np.zeros((len(layout.stream_names), 2), np.int64)
    private = np.zeros(layout.users)  # the message bits that each user can expect
    for user in range(layout.users):
        for stream in reversed(layout.streams_of(user)):
            at_risk = private[user] if successive else 0.0
            mcs[stream], (success,) = _best(mcs_table, predictors[stream], 0.0, np.array([at_risk]))
            private[user] += success * mcs[stream, 1] - (1 - success) * at_risk
    common = 0.0
    for stream in reversed(layout.common):
        mcs[stream], success = _best(mcs_table, predictors[stream], common, private)
        common, private = success.prod() * (mcs[stream, 1] + common), success * private
    return mcs


def _best(
    mcs_table: McsTable, predictors: list[BlerPredictor], shared: float, own: Array
) -> tuple[tuple[int, int], Array]:
    """The entry with the most expected bits, and the chance that each of its users decodes it.

    The word and `shared` later bits count if all users decode it; each one's `own` if it does.
    """
    best, chances, most = (0, 0), np.ones(len(predictors)), shared + own.sum()
    for key, entry in mcs_table.entries.items():
        if entry.k + shared + own.sum() <= most:
            break
        success = np.array([predictor.success(entry) for predictor in predictors])
        expected = success.prod() * (entry.k + shared) + success @ own
        if success.prod() >= LEAST_SUCCESS and expected > most:
            best, chances, most = key, success, expected
    return best, chances
