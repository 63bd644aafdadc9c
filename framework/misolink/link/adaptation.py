"""Link adaptation: the choice of each stream's modulation and coding scheme (MCS).

The choice is made once per geometry and SNR, from the SINRs on design channels. `BlerPredictor`
turns those into the chance that a codeword is decoded, by way of their mutual information. For
such mappings see Brueninghaus et al., "Link performance models for system level simulations of
broadband radio access systems", 2005.
"""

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

# The number of design channels. Their mean varies a sixth as much as that of a 500-frame codeword.
DESIGN_FRAMES = 16_384
BATCH_FRAMES = 8192  # the most design channels to draw at a time
BATCH_GAINS = 65_536  # the most coefficients for each user and slot to draw at a time
FIRST_BATCH = 1000  # the first batch of design channels, far beyond those used to fit a design
FIRST_FRAMES = (8, 64, 512)  # the small samples that are tried first to find which streams are sent
LEAST_SUCCESS = 0.5  # a stream that loses more words than this with every MCS is turned off
LEAST_SLOW_SUCCESS = 0.1  # in slow fading the best MCS may well lose most of its words
SERIAL_FRAMES = 2**17  # a recording needs more frames, as its codewords differ much from each other
KEPT_VALUES = 2**21  # the most channel coefficients to hold between passes
FEW_FADES = 64  # the mean over a codeword's fades is taken as Gaussian only if there are more


class Forecast(NamedTuple):
    """The predicted chance that each stream's codewords are decoded, for choosing its MCS.

    It is made for typical words, which are codewords whose fades are drawn from those channels.

    Attributes:
        predictors: for each stream, a predictor for each user who must decode it.
        sent: for each stream, the probability that each typical word is sent.
        successive: whether the receiver also cancels its private streams one after another.
    """

    predictors: list[dict[int, BlerPredictor]]
    sent: list[Array]
    successive: bool

    def chances(self, stream: int, entry: Bicm) -> dict[int, Array]:
        """Return each user's chance of decoding each sampled codeword with the MCS `entry`."""
        predictors = self.predictors[stream]
        return {user: predictor.success(entry) for user, predictor in predictors.items()}

    def strength(self, stream: int) -> float:
        """Return the mean of ln(1 + SINR) of a stream, at the user for whom that is least."""
        predictors = self.predictors[stream].values()
        return float(min(np.log1p(predictor.sinr).mean() for predictor in predictors))


class _Sampling(NamedTuple):
    """The plan for drawing the channels on which link adaptation predicts block errors.

    The channels are grouped into "typical words", each of which stands for one codeword.

    Attributes:
        frames: the number of design channels in all.
        batch_frames: the number that are drawn at a time.
        words: the indices of each typical word's fades among the frames, shape (words, fades).
            It is None if a codeword has so many fades that their mean is Gaussian.
    """

    frames: int
    batch_frames: int
    words: Array | None


def chosen_mcs(table: McsTable, context: Context, design: Design, serial: bool) -> Array:
    """Choose each stream's MCS: its bits per symbol and per message. Shape (streams, 2).

    A stream that is too weak for every MCS is turned off, and gets zeros. It then no longer
    interferes, so the weakest goes first and the others are chosen again. If that costs a user its
    minimum rate, the new shortfall is recorded in `context.floors`.

    Args:
        serial: whether a codeword's frames depend on each other, as in a recording.
    """
    layout = context.layout
    frames, batch_frames, words = _plan_sampling(table, context.antennas, serial)
    batches = range(FIRST_BATCH, FIRST_BATCH + math.ceil(frames / batch_frames))
    values = frames * (layout.history + layout.slots) * context.users * context.antennas

    # Keeping a sample also keeps what was sent on it, which may have been costly to compute.
    @lru_cache(maxsize=None if values <= KEPT_VALUES else 0)
    def sample(batch: int) -> Csit:
        if serial:
            return context.real_sample(batch_frames, batch, table.symbols)
        return context.sample(batch_frames, batch)

    def links(streams: Array | None) -> Iterator[Link]:
        """Yield a `Link` for each batch of design channels, sending only the masked `streams`."""
        assert context.receiver is not None
        for batch in batches:
            link = Link.of(context.transmitter, design, sample(batch), context.receiver, streams)
            yield link
            link.close()

    is_on = _streams_sent(context, design, map(sample, batches))
    if not table.is_adaptive:
        only_mcs = next(iter(table.entries))
        return np.outer(is_on, only_mcs)
    turned_off = np.zeros_like(is_on)
    while True:
        forecast = _forecast(table, layout, design, links(is_on), words)
        if table.target_bler:
            mcs = _below_target(table, layout, forecast, is_on)
        else:
            least_success = LEAST_SUCCESS if words is None else LEAST_SLOW_SUCCESS
            mcs = _most_throughput(table, layout, forecast, least_success)
        too_weak = np.flatnonzero(is_on & (mcs[:, 0] == 0)).tolist()
        if not too_weak:
            break
        weakest = min(too_weak, key=forecast.strength)
        is_on[weakest] = False
        turned_off[weakest] = True
    if context.floors is not None and turned_off.any():
        floors, shortfalls = context.floors
        rates = _user_rates(layout, design, links(is_on), is_on)
        lost_a_stream = served_users(layout, design.shares, turned_off)
        context.floors = floors, np.where(lost_a_stream, (floors - rates).clip(0), shortfalls)
    return mcs


def _plan_sampling(table: McsTable, antennas: int, serial: bool) -> _Sampling:
    """Decide how many channels to draw for predicting block errors, and group them into codewords.

    `serial` says whether consecutive frames depend on each other, as in a recording.
    """
    batch_frames = max(2 * antennas, min(BATCH_FRAMES, BATCH_GAINS // antennas))
    if serial:  # a codeword is a run of consecutive frames, and a batch holds whole codewords
        batch_frames = max(1, batch_frames // table.symbols) * table.symbols
        frames = math.ceil(SERIAL_FRAMES / batch_frames) * batch_frames
        return _Sampling(frames, batch_frames, np.arange(frames).reshape(-1, table.symbols))
    words = None
    if table.fades <= FEW_FADES and table.fades < table.symbols:
        rng = np.random.default_rng(0)
        words = np.stack([rng.permutation(DESIGN_FRAMES) for _ in range(table.fades)], axis=1)
    return _Sampling(DESIGN_FRAMES, batch_frames, words)


def _streams_sent(context: Context, design: Design, samples: Iterator[Csit]) -> Array:
    """Mark the streams that have power in any frame of the samples. Shape (streams,).

    The search ends once all streams with allocated power are seen, usually within a few frames.
    """
    layout = context.layout
    powers = dict(zip(layout.power_names, design.powers, strict=True))
    powered = np.array([powers[name] > 0 for name in layout.stream_names])
    first = next(samples)
    starts = [first.of_frames(slice(frames)) for frames in FIRST_FRAMES]
    is_on = np.zeros(len(powered), bool)
    assert context.receiver is not None
    for csit in chain(starts, [first], samples):
        link = Link.of(context.transmitter, design, csit, context.receiver)
        refuse_descriptions(context.transmitter.name, link)
        is_on |= link.sent_frames > 0
        link.close()
        if is_on[powered].all():
            break
    return is_on


def refuse_descriptions(scheme: str, link: Link) -> None:
    """Refuse a scheme that calls `Frame.multicast`, which cannot be run with QAM or a code."""
    if link.sent.described:
        raise InputError(
            f"{scheme} multicasts descriptions, whose rate assumes ideal codes and quantisers; "
            "it has no uncoded symbols, so run it without QAM or a code"
        )


def _forecast(
    table: McsTable, layout: Layout, design: Design, links: Iterator[Link], words: Array | None
) -> Forecast:
    """Build each stream's predictors of block errors, from its SINRs on the design channels.

    The SINRs assume that no earlier codeword was lost. `links` has one link for each batch of
    channels, and `words` is as in `_Sampling`.
    """
    active = []
    sinrs: dict[tuple[int, int], list[Array]] = defaultdict(list)
    truths: dict[tuple[int, int], list[TrueChannel]] = defaultdict(list)
    successive = False
    for link in links:
        active.append(link.sent.active)
        for step, stage in link.stages.items():
            view = with_losses(stage.view, np.zeros((len(step.streams), link.frames), bool))
            detection = view.detection(stage.receiver)
            turns = set(turns_of(view, stage.receiver))
            if step.layer is None and len(turns) > 1:
                successive = True
            for stream, sinr in zip(step.streams, detection.sinr, strict=True):
                sinrs[stream, step.user].append(sinr * link.sent.active[stream])
            # Within a fade, the error of a channel estimate is fixed and does not average out.
            if link.training and table.fades < table.symbols:
                linear = view.detection(Lmmse()) if detection.weights is None else detection
                truth = link.true_channel(step, linear)
                for stream, gain, noise in zip(step.streams, truth.gain, truth.noise, strict=True):
                    truths[stream, step.user].append(TrueChannel(gain, noise))
    sent = [sent_words(frames, words, table.fades) for frames in np.hstack(active)]
    predictors: list[dict[int, BlerPredictor]] = [{} for _ in sent]
    served = served_users(layout, design.shares, np.any(sent, axis=1))
    for stream, user in _needed_decodings(layout, served):
        joined = _join_batches(truths[stream, user]) if truths else None
        sinr = np.concatenate(sinrs[stream, user])
        predictors[stream][user] = BlerPredictor(sinr, sent[stream], words, table.fades, joined)
    return Forecast(predictors, sent, successive)


def _join_batches(batches: list[TrueChannel]) -> TrueChannel:
    """Join the true gains and noise powers of several batches along the frame axis."""
    return TrueChannel(
        gain=np.concatenate([batch.gain for batch in batches]),
        noise=np.concatenate([batch.noise for batch in batches]),
    )


def _needed_decodings(layout: Layout, served: Array) -> list[tuple[int, int]]:
    """List the pairs (stream, user) that must be decoded.

    A user who gets no message need not decode the common streams.
    """
    schedule = schedule_of(layout)
    steps = list(schedule.private)
    if schedule.common:
        steps += compress(schedule.common, schedule.limiting(served))
    return [(stream, step.user) for step in steps for stream in step.streams]


def _most_throughput(
    table: McsTable, layout: Layout, forecast: Forecast, least_success: float
) -> Array:
    """Choose the MCSs that give the most expected throughput. Shape (streams, 2).

    A lost codeword puts those that are decoded after it at risk, so the streams are taken from
    the last to the first. An MCS that succeeds less often than `least_success` is not considered.
    """
    mcs = np.zeros((len(forecast.sent), 2), np.int64)
    later: dict[int, Array] = {}  # the bits that each later stream expects in each typical word
    for stream in reversed(_decoding_order(layout)):
        sent = forecast.sent[stream]
        is_cancelled = forecast.successive or stream in layout.common
        at_stake = sum(bits.mean() for bits in later.values())
        most_bits = at_stake
        best_outcome = later
        for key, entry in table.entries.items():
            if entry.k * sent.mean() + at_stake <= most_bits:
                break  # the entries only get smaller, so none can do better
            chances = forecast.chances(stream, entry)
            success = math.prod(chances.values())
            if _mean_if_sent(success, sent) < least_success:
                continue
            outcome = {stream: sent * success * entry.k}
            for other, bits in later.items():
                shared_users: set[int] = set()  # who must cancel this stream to decode the other
                if is_cancelled:
                    shared_users = chances.keys() & forecast.predictors[other].keys()
                cancellation = math.prod(chances[user] for user in shared_users)
                outcome[other] = bits * _chance_removed(cancellation, sent)
            expected_bits = sum(bits.mean() for bits in outcome.values())
            if expected_bits > most_bits:
                mcs[stream] = key
                most_bits = expected_bits
                best_outcome = outcome
        later = best_outcome
    return mcs


def _below_target(table: McsTable, layout: Layout, forecast: Forecast, is_on: Array) -> Array:
    """Choose for each stream the largest MCS that meets the target BLER. Shape (streams, 2).

    A codeword fails if its user has lost an earlier one that it had to cancel. So the streams are
    taken from the first to the last, and the nth of a user's N streams may use n / N of the target.
    """
    assert table.target_bler is not None
    mcs = np.zeros((len(is_on), 2), np.int64)
    order = [stream for stream in _decoding_order(layout) if is_on[stream]]
    chains = []  # each user's streams, in the order in which it decodes them
    for user in range(layout.users):
        chains.append([stream for stream in order if user in forecast.predictors[stream]])
    clear = [np.ones(1)] * layout.users  # each user's chance that no earlier word still interferes
    for stream in order:
        sent = forecast.sent[stream]
        is_cancelled = forecast.successive or stream in layout.common
        target = table.target_bler
        if is_cancelled:
            with_stream = [streams for streams in chains if stream in streams]
            target *= min((streams.index(stream) + 1) / len(streams) for streams in with_stream)
        for key, entry in table.entries.items():
            chances = forecast.chances(stream, entry)
            success = math.prod(clear[user] * chance for user, chance in chances.items())
            if 1 - _mean_if_sent(success, sent) > target:
                continue
            mcs[stream] = key
            if is_cancelled:
                for user, chance in chances.items():
                    clear[user] = clear[user] * _chance_removed(chance, sent)
            break
    return mcs


def _decoding_order(layout: Layout) -> list[int]:
    """List the message streams in the order of decoding: the common ones, then the private ones."""
    return [*layout.common, *range(layout.common.start)]


def _mean_if_sent(success: Array | float, sent: Array) -> float:
    """Compute the mean chance that a codeword is decoded, given that it is sent.

    `success` and `sent` hold those two probabilities for each typical word of the `Forecast`.
    """
    return float(ratio((success * sent).sum(), sent.sum()))


def _chance_removed(success: Array | float, sent: Array) -> Array:
    """Return the chance that a codeword does not interfere, since it is decoded or is not sent."""
    chance: Array = 1 - sent + sent * success
    return chance


def _user_rates(layout: Layout, design: Design, links: Iterator[Link], is_on: Array) -> Array:
    """Compute each user's ergodic rate: its private rate plus its shares of the common rates."""
    means = []
    for link in links:
        means.append(np.vstack([link.rates, link.layer_rates]).mean(axis=1))
    overall: Array = np.mean(means, axis=0)
    rates = overall[: layout.users]
    decodable = overall[layout.users :]
    if not layout.common_streams:
        return rates
    shares = layer_shares(layout, design.shares)
    served = served_users(layout, design.shares, is_on)
    ergodic = FrameRates(rates[:, None], decodable[:, None])
    return shared_rates(layout, ergodic, shares, served)[:, 0]
