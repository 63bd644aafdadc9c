"""Link adaptation: each stream's modulation and coding scheme (MCS), from design channels."""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from itertools import chain, compress
from typing import NamedTuple

import numpy as np

from misolink.arrays import Array, ratio
from misolink.coding.bicm import Bicm
from misolink.coding.mcs import McsTable
from misolink.coding.prediction import BlerPredictor, TrueChannel, sent_words
from misolink.components.context import Context
from misolink.errors import InputError
from misolink.link.codewords import turns_of, with_losses
from misolink.link.measurement import Link
from misolink.link.mmse import Lmmse
from misolink.link.outage import FrameRates, shared_rates
from misolink.link.schedule import schedule_of, served_users
from misolink.signals.csit import Csit
from misolink.signals.layout import Design, Layout, layer_shares

DESIGN_FRAMES = 16_384  # their mean is six times as steady as that of a word of 500
BATCH_FRAMES = 8192  # the most design channels to draw at a time
BATCH_GAINS = 65_536  # the most coefficients for each user and slot to draw at a time
FIRST_BATCH = 1000  # of design channels, far from those that a design has been fitted to
FIRST_FRAMES = (8, 64, 512)  # on which to look for the streams that are sent
LEAST_SUCCESS = 0.5  # a stream that loses more words than this with every MCS is turned off
LEAST_SLOW_SUCCESS = 0.1  # in slow fading the best MCS may well lose most of its words
SERIAL_FRAMES = 2**17  # of a recording, whose words are few and unlike each other
KEPT_VALUES = 2**21  # the most channel coefficients to hold between passes
FEW_FADES = 64  # up to here, the mean over a word's fades is not taken as Gaussian


class Forecast(NamedTuple):
    """What the design channels tell of each stream's typical codewords."""

    predictors: list[dict[int, BlerPredictor]]  # for each stream, by the users who decode it
    sent: list[Array]  # for each stream, the probability that each typical word is sent
    successive: bool  # whether private streams are cancelled too

    def chances(self, stream: int, entry: Bicm) -> dict[int, Array]:
        """Return, by user, the probability that each typical word is decoded if it is sent."""
        return {user: each.success(entry) for user, each in self.predictors[stream].items()}

    def strength(self, stream: int) -> float:
        """Return the mean rate of a stream at its weakest user."""
        return float(min(np.log1p(each.sinr).mean() for each in self.predictors[stream].values()))


def chosen_mcs(table: McsTable, context: Context, design: Design, serial: bool) -> Array:
    """Choose each stream's bits per symbol and per message, (streams, 2); zeros if it is off.

    A stream that is turned off no longer interferes, so the weakest goes first and the rest are
    chosen again. If that costs a user its floor, `context.floors` gets the new shortfall.
    With `serial`, a codeword's frames depend on each other, as in a recording.
    """
    layout = context.layout
    size = max(2 * context.antennas, min(BATCH_FRAMES, BATCH_GAINS // context.antennas))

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

    batches = range(FIRST_BATCH, FIRST_BATCH + -(-frames // size))

    def links(streams: Array | None) -> Iterator[Link]:
        assert context.receiver is not None
        for csit in map(sample, batches):
            link = Link.of(context.transmitter, design, csit, context.receiver, streams)
            yield link
            link.close()

    on = _streams_sent(context, design, map(sample, batches))
    if not table.is_adaptive:
        return np.outer(on, next(iter(table.entries)))
    turned_off = np.zeros_like(on)
    while True:
        forecast = _forecast(table, layout, design, links(on), words)
        if table.target_bler:
            mcs = _below_target(table, layout, forecast, on)
        else:
            least = LEAST_SUCCESS if words is None else LEAST_SLOW_SUCCESS
            mcs = _most_throughput(table, layout, forecast, least)
        too_weak = np.flatnonzero(on & (mcs[:, 0] == 0)).tolist()
        if not too_weak:
            break
        weakest = min(too_weak, key=forecast.strength)
        on[weakest] = False
        turned_off[weakest] = True
    if context.floors is not None and turned_off.any():
        floors, lacking = context.floors
        rates = _user_rates(layout, design, links(on), on)
        losers = served_users(layout, design.shares, turned_off)
        context.floors = floors, np.where(losers, (floors - rates).clip(0), lacking)
    return mcs


def _streams_sent(context: Context, design: Design, samples: Iterator[Csit]) -> Array:
    """Mark the streams that have power in any frame. The first few frames usually tell."""
    layout = context.layout
    powers = dict(zip(layout.power_names, design.powers, strict=True))
    powered = np.array([powers[name] > 0 for name in layout.stream_names])
    first = next(samples)
    starts = [first.of_frames(slice(frames)) for frames in FIRST_FRAMES]
    on = np.zeros(len(powered), bool)
    assert context.receiver is not None
    for csit in chain(starts, [first], samples):
        link = Link.of(context.transmitter, design, csit, context.receiver)
        refuse_descriptions(context.transmitter.name, link)
        on |= link.sent_frames > 0
        link.close()
        if on[powered].all():
            break
    return on


def refuse_descriptions(scheme: str, link: Link) -> None:
    if link.sent.described:
        raise InputError(
            f"{scheme} multicasts descriptions, whose rate assumes ideal codes and quantisers; "
            "it has no uncoded symbols, so run it without QAM or a code"
        )


def _forecast(
    table: McsTable, layout: Layout, design: Design, links: Iterator[Link], words: Array | None
) -> Forecast:
    """Gather what each decoder would get on the design channels, if no earlier word were lost."""
    active = []
    sinrs: dict[tuple[int, int], list[Array]] = defaultdict(list)
    truths: dict[tuple[int, int], list[TrueChannel]] = defaultdict(list)
    successive = False
    for link in links:
        active.append(link.sent.active)
        for step, stage in link.stages.items():
            view = with_losses(stage.view, np.zeros((len(step.streams), link.frames), bool))
            found = view.detection(stage.receiver)
            successive |= len(set(turns_of(view, stage.receiver))) > 1 and step.layer is None
            for stream, sinr in zip(step.streams, found.sinr, strict=True):
                sinrs[stream, step.user].append(sinr * link.sent.active[stream])
            # Within a fade, the error of a channel estimate is fixed and does not average out.
            if link.training and table.fades < table.symbols:
                linear = view.detection(Lmmse()) if found.weights is None else found
                truth = link.true_channel(step, linear)
                for stream, gain, noise in zip(step.streams, truth.gain, truth.noise, strict=True):
                    truths[stream, step.user].append(TrueChannel(gain, noise))
    sent = [sent_words(frames, words, table.fades) for frames in np.hstack(active)]
    predictors: list[dict[int, BlerPredictor]] = [{} for _ in sent]
    served = served_users(layout, design.shares, np.any(sent, axis=1))
    for stream, user in _needed_decodings(layout, served):
        joined = None
        if truths:
            joined = TrueChannel(
                gain=np.concatenate([each.gain for each in truths[stream, user]]),
                noise=np.concatenate([each.noise for each in truths[stream, user]]),
            )
        sinr = np.concatenate(sinrs[stream, user])
        predictors[stream][user] = BlerPredictor(sinr, sent[stream], words, table.fades, joined)
    return Forecast(predictors, sent, successive)


def _needed_decodings(layout: Layout, served: Array) -> list[tuple[int, int]]:
    """List the pairs of stream and user that count. An unserved user limits no layer."""
    schedule = schedule_of(layout)
    steps = list(schedule.private)
    if schedule.common:
        steps += compress(schedule.common, schedule.limiting(served))
    return [(stream, step.user) for step in steps for stream in step.streams]


def _most_throughput(table: McsTable, layout: Layout, forecast: Forecast, least: float) -> Array:
    """Choose from the last stream to the first, since a lost word puts the later ones at risk."""
    mcs = np.zeros((len(forecast.sent), 2), np.int64)
    later: dict[int, Array] = {}  # the bits that a stream can expect, in each typical word
    for stream in (*reversed(range(layout.common.start)), *reversed(layout.common)):
        sent = forecast.sent[stream]
        chained = forecast.successive or stream in layout.common
        kept = later
        most = at_stake = sum(bits.mean() for bits in later.values())
        for key, entry in table.entries.items():
            if entry.k * sent.mean() + at_stake <= most:
                break
            chances = forecast.chances(stream, entry)
            success = math.prod(chances.values())
            if _mean_if_sent(success, sent) < least:
                continue
            outcome = {stream: sent * success * entry.k}
            for other, bits in later.items():
                exposed = chances.keys() & forecast.predictors[other].keys() if chained else ()
                outcome[other] = bits * _cleared(math.prod(chances[user] for user in exposed), sent)
            expected = sum(bits.mean() for bits in outcome.values())
            if expected > most:
                mcs[stream] = key
                most = expected
                kept = outcome
        later = kept
    return mcs


def _below_target(table: McsTable, layout: Layout, forecast: Forecast, on: Array) -> Array:
    """Choose from the first stream to the last. A word fails with any that its user lost before it.

    So the nth of a user's N streams in a chain may use up n / N of the target.
    """
    assert table.target_bler is not None
    mcs = np.zeros((len(on), 2), np.int64)
    order = [stream for stream in (*layout.common, *range(layout.common.start)) if on[stream]]
    chains = [[s for s in order if user in forecast.predictors[s]] for user in range(layout.users)]
    cleared = [np.ones(1)] * layout.users  # the chance that no earlier word is left as noise
    for stream in order:
        sent = forecast.sent[stream]
        chained = forecast.successive or stream in layout.common
        target = table.target_bler
        if chained:
            target *= min((own.index(stream) + 1) / len(own) for own in chains if stream in own)
        for key, entry in table.entries.items():
            chances = forecast.chances(stream, entry)
            success = math.prod(cleared[user] * chance for user, chance in chances.items())
            if 1 - _mean_if_sent(success, sent) > target:
                continue
            mcs[stream] = key
            if chained:
                for user, chance in chances.items():
                    cleared[user] = cleared[user] * _cleared(chance, sent)
            break
    return mcs


def _mean_if_sent(success: Array | float, sent: Array) -> float:
    return float(ratio((success * sent).sum(), sent.sum()))


def _cleared(success: Array | float, sent: Array) -> Array:
    """Return the chance that a word is out of the way. One that is not sent needs no cancelling."""
    cleared: Array = 1 - sent + sent * success
    return cleared


def _user_rates(layout: Layout, design: Design, links: Iterator[Link], on: Array) -> Array:
    """Return each user's ergodic rate: its private one, and its shares of the layers."""
    means = []
    for link in links:
        means.append(np.vstack([link.rates, link.layer_rates]).mean(axis=1))
    rates: Array = np.mean(means, axis=0)[: layout.users]
    decodable = np.mean(means, axis=0)[layout.users :]
    if not layout.common_streams:
        return rates
    shares = layer_shares(layout, design.shares)
    served = served_users(layout, design.shares, on)
    ergodic = FrameRates(rates[:, None], decodable[:, None])
    return shared_rates(layout, ergodic, shares, served)[:, 0]
