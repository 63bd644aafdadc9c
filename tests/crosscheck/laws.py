"""The laws of a single run. Each takes the `Evidence` and yields a sentence for what is broken."""

import math
from collections import Counter
from functools import cached_property

import numpy as np
from scipy.stats import binom

from crosscheck import stored
from crosscheck.figures import BITS, Figures
from crosscheck.scenario import channel_of, simulate

# A scenario makes about twenty statistical tests, so 2,000 raise a false alarm once in 100 times.
STANDARD_ERRORS = 5.2
FALSE_ALARM = 2e-7

TRACED_FRAMES = 32  # per geometry, in whole codewords
LONG_WORDS = 150


class Evidence:
    """A short run with its whole trace."""

    def __init__(self, scenario, folder):
        self.seed = scenario.seed
        self.settings = scenario.settings
        self.channel = channel_of(self.settings)
        length = self.settings.get("symbols", 1)
        frames = length * math.ceil(TRACED_FRAMES / length)
        self.path = folder / "run.h5"
        self.point = simulate(
            self.settings, self.channel, self.seed, frames, out=self.path, trace_frames="all"
        )

    @cached_property
    def figures(self):
        """The reference's figures, by geometry."""
        return [Figures(geometry) for geometry in stored.read(self.path)]

    def run(self, words, settings=None):
        """Run again without a trace, for so many codewords, optionally with other settings."""
        settings = settings or self.settings
        frames = settings.get("symbols", TRACED_FRAMES) * (words // self.point.geometries)
        return simulate(settings, self.channel, self.seed, frames)

    def mean(self, figure):
        """Average a function of `Figures` over the geometries."""
        return np.mean([figure(each) for each in self.figures], axis=0)


def standard_error(ci95):
    return np.asarray(ci95) / 1.96


def unequal(name, reported, recomputed):
    if not np.allclose(reported, recomputed, rtol=1e-6, atol=1e-7):
        yield f"{name} is {_text(reported)}, but the reference has {_text(recomputed)}"


def _text(values):
    return np.round(values, 6).tolist()


def signals_match(evidence):
    """The trace's signals follow from its coefficients, which the other laws rest on."""
    for figures in evidence.figures:
        for frame, sent in zip(figures.frames, figures.sent, strict=True):
            data = frame.data
            plain = np.append(data["symbols"], data.get("noise_symbols", []))
            symbols = np.where(frame.conjugated[:, None], plain.conj(), plain)
            x = np.einsum("tms,ts->tm", frame.precoding, symbols)
            y = np.einsum("tkm,tm->tk", data["channel"].conj(), x) + data["noise"]
            difference = abs(x - data["transmitted"]).max() + abs(y - data["received"]).max()
            if not difference < 1e-9 * abs(y).max():
                yield "x or y does not follow from the coefficients"
                return
            if (sent != data["active"]).any():
                yield f"the streams {data['active']} are active, but {sent} have power"
                return


def rates_match(evidence):
    point = evidence.point
    by_geometry = np.array([each.user_rates(each.expected) for each in evidence.figures])
    private = evidence.mean(lambda each: each.private_rates(each.expected))
    yield from unequal("geometry_rates", point.geometry_rates, by_geometry)
    yield from unequal("user_rates", point.user_rates, by_geometry.mean(axis=0))
    yield from unequal("sum_rate", point.sum_rate, by_geometry.mean(axis=0).sum())
    yield from unequal("private_rates", point.private_rates, private)
    yield from unequal("power", point.power, evidence.mean(Figures.power))
    if point.layout.common_streams:
        layers = evidence.mean(lambda each: each.layer_rates(each.expected))
        yield from unequal("layer_rates", point.layer_rates, layers)
        yield from unequal("common_rate", point.common_rate, layers.sum())


def outage_matches(evidence):
    for row, target in enumerate(evidence.settings.get("outage", ())):
        counts = sum(each.outages(each.achieved, target) for each in evidence.figures)
        frames = sum(len(each.frames) for each in evidence.figures)
        reported = evidence.point.outage.rate[row]
        yield from unequal(f"the outage at {target}", reported, counts / frames)


def metrics_match(evidence):
    point = evidence.point
    for label in point.setup.metric_specs:
        if label == "hardening" and point.curve.scrambled.any():
            continue  # the trace does not tell the scrambling from the beams' own phases
        by_geometry = [getattr(each, label.lower())() for each in evidence.figures]
        found = point.metric(label)
        yield from unequal(f"{label} by geometry", found.by_geometry, by_geometry)
        yield from unequal(label, found.value, np.mean(by_geometry, axis=0))


def bit_errors_match(evidence):
    if evidence.settings["modulation"] not in BITS:
        return
    point = evidence.point
    sent = Counter()
    wrong = Counter()
    for figures in evidence.figures:
        own_sent, own_wrong = figures.bit_counts()
        sent.update(own_sent)
        wrong.update(own_wrong)
    yield from unequal("total_ber.errors", point.total_ber.errors, wrong.total())
    yield from unequal("total_ber.trials", point.total_ber.trials, sent.total())
    if point.layout.order_by_gain and point.geometries > 1:
        return  # a stream's worst user is then a rank, and not one user
    worst = np.zeros(len(point.layout.stream_names))
    for (stream, user), bits in sent.items():
        worst[stream] = max(worst[stream], wrong[stream, user] / bits)
    yield from unequal("ber", np.nan_to_num(point.ber.rate), worst)


def codewords_match(evidence):
    if "symbols" not in evidence.settings:
        return
    point = evidence.point
    sent, failed = np.sum([each.block_counts() for each in evidence.figures], axis=0)
    yield from unequal("bler.trials", point.bler.trials, sent)
    yield from unequal("bler.errors", point.bler.errors, failed)
    yield from unequal("total_bler.trials", point.total_bler.trials, sent.sum())
    yield from unequal("total_bler.errors", point.total_bler.errors, failed.sum())
    yield from unequal("throughput", point.throughput, evidence.mean(Figures.throughput))


def streams_are_told_apart(evidence):
    """A codeword that the channel can carry is not mistaken for that of another stream."""
    if "symbols" not in evidence.settings:
        return
    for figures in evidence.figures:
        mistaken, chances = figures.mistaken_words()
        if mistaken and binom.sf(mistaken - 1, len(chances), np.mean(chances)) < FALSE_ALARM:
            yield f"{mistaken} codewords were decoded as the message of another stream"


def information_bounds(evidence):
    """The throughput is at most the mutual information, and that at most the capacity."""
    point = evidence.point
    information = evidence.mean(lambda each: each.user_rates(each.informed).sum())
    capacity = evidence.mean(Figures.capacity)
    if information > capacity + 1e-7:
        yield f"the mutual information {information:.3f} exceeds the capacity {capacity:.3f}"
    if "above the mutual information" in point.marks:
        yield "a sound receiver is marked as above the mutual information"
    if "symbols" in evidence.settings:
        # By luck, a symbol carries more than its mean, with a deviation of at most log2(e) bits.
        symbols = sum(each.sent.sum() for each in evidence.figures)
        luck = STANDARD_ERRORS * np.log2(np.e) * np.sqrt(symbols)
        slots = point.frames * point.geometries * point.layout.slots
        if point.throughput > information + luck / slots:
            yield f"the throughput {point.throughput:.3f} exceeds the information {information:.3f}"


def outage_bound(evidence):
    """Outage is not below that of a receiver that knows the channel."""
    for row, target in enumerate(evidence.settings.get("outage", ())):
        informed = sum(each.outages(each.informed, target) for each in evidence.figures)
        reported = evidence.point.outage.errors[row]
        if (reported < informed).any():
            yield f"{reported} frames miss {target}, but {informed} would if h were known"


def served_under_floors(evidence):
    """A user with a floor gets some rate in each geometry, or the point is marked."""
    if "min_rates" not in evidence.settings or not _hides_a_zero_rate(evidence.point):
        return
    # A scheduler may well pass a user over in the few fades of a short run.
    point = evidence.run(LONG_WORDS)
    if _hides_a_zero_rate(point):
        yield f"the rates {_text(point.geometry_rates)} have no mark, though each has a floor"


def _hides_a_zero_rate(point):
    return "min_rates not met" not in point.marks and not point.geometry_rates.all()


LAWS = [
    signals_match,
    rates_match,
    outage_matches,
    metrics_match,
    bit_errors_match,
    codewords_match,
    streams_are_told_apart,
    information_bounds,
    outage_bound,
    served_under_floors,
]
