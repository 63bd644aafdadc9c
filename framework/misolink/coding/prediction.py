"""Predicting how likely a codeword is to be decoded, from the SINRs that its stream meets.

A received word holds the information x = 1 - the mean of log2(1 + exp(-LLR of the sent bit)) per
bit. A code decodes when x passes a threshold, which hardly depends on how the SINR varies within
the word. So the threshold is measured once for each size of the code, in Rayleigh fading, and
the mean and variance of x follow from the SINRs.
"""

import functools
from typing import NamedTuple

import numpy as np

from misolink.arrays import Array, complex_normal, ratio
from misolink.coding.bicm import Bicm
from misolink.coding.qam import Qam
from misolink.components.code import Code

TABLE_SINR = np.append(0, 10 ** np.arange(-4, 5, 0.025))  # linear SINRs at which x is tabulated
TRIAL_WORDS = (12, 12, 64)  # the words sent in each round of the search for a threshold
TRIAL_SPAN_DB = 40  # how far above the Shannon limit the first round searches
LEAST_DECODABLE = 0.1  # an MCS counts as never decoded if a smaller share of words reach its rate
MISMATCH_NODES = 12  # Gauss-Hermite nodes for the noise
MISMATCH_FRAMES = 512  # the frames that are integrated at a time, to stay in the cache


class TrueChannel(NamedTuple):
    """The true model of a receiver's symbol estimates: estimate = gain * symbol + CN(0, noise).

    Both arrays have a value for each frame. They may differ from what the receiver assumes.
    """

    gain: Array
    noise: Array


class BlerPredictor:
    """Predicts whether a user decodes one stream's codewords, from samples of the linear SINR.

    The prediction is made for typical words: codewords whose fades are drawn from those samples.

    Args:
        sinr: what the receiver takes the SINR to be, and 0 in a frame without the stream.
        sent: the probability that each typical word is sent, as `sent_words` gives it.
        words: rows of indices into `sinr`, each the fades of one typical codeword. Without them a
            codeword has so many independent `fades` that its mean is Gaussian.
        truth: what the estimates really hold, if the receiver's SINR does not describe a fade.
    """

    def __init__(
        self,
        sinr: Array,
        sent: Array,
        words: Array | None,
        fades: int,
        truth: TrueChannel | None = None,
    ) -> None:
        self.sinr = sinr
        self._sent = sent
        self._words = words
        self._fades = fades
        self._truth = truth
        self._fewest_decodable = LEAST_DECODABLE * np.count_nonzero(sent)
        self._bounds: dict[int, Array] = {}
        self._moments_by_bits: dict[int, tuple[Array, Array]] = {}

    def success(self, entry: Bicm) -> Array:
        """Return the chance of decoding each sampled codeword that is sent with the MCS `entry`."""
        from scipy.special import ndtr  # late, since importing it would slow every run's start

        bits = entry.qam.bits
        rate = entry.k / (bits * entry.symbols)
        if not self._sent.any() or self._is_out_of_reach(bits, rate):
            return np.zeros(len(self._sent))
        mean, variance = self._word_moments(bits, entry.symbols)
        if self._words is None:
            nodes, weights = _normal_nodes()
        else:
            nodes = np.zeros(1)
            weights = np.ones(1)
        information = mean[:, None] + np.sqrt(variance)[:, None] * nodes
        if ((information > rate) @ weights).sum() < self._fewest_decodable:
            return np.zeros(len(mean))  # no code could decode, so skip measuring this one
        threshold, width = _waterfall(entry.code, bits, entry.k, entry.symbols)
        # The noise is small beside the spread between words, and only widens the waterfall.
        noise = 0 if self._words is None else variance / (rate * (1 - rate)) ** 2
        spread = np.reshape(np.sqrt(width**2 + noise), (-1, 1))
        chances: Array = ndtr((_logit(information) - threshold) / spread) @ weights
        return chances

    def _is_out_of_reach(self, bits: int, rate: float) -> bool:
        """Tell whether too few codewords could carry a code rate, even with perfect LLRs.

        This bound needs only a table, and so spares the slow `_mismatched_moments`.
        """
        if self._truth is None or self._words is None:
            return False
        if bits not in self._bounds:
            gain, noise = self._truth
            true_sinr = ratio(gain.real**2, noise + gain.imag**2)
            matched = np.interp(true_sinr, TABLE_SINR, _tabulated_moments(bits)[0])
            self._bounds[bits] = matched[self._words].mean(axis=1)
        return bool(np.count_nonzero(self._bounds[bits] > rate) < self._fewest_decodable)

    @functools.cached_property
    def _table_position(self) -> tuple[Array, Array]:
        """The index in `TABLE_SINR` below each SINR, and the fraction of the way to the next."""
        places = np.interp(self.sinr, TABLE_SINR, np.arange(len(TABLE_SINR)))
        below = np.minimum(places.astype(int), len(TABLE_SINR) - 2)
        return below, places - below

    def _word_moments(self, bits: int, symbols: int) -> tuple[Array, Array]:
        """Return the mean and variance of the information per bit in each sampled codeword."""
        if bits in self._moments_by_bits:
            return self._moments_by_bits[bits]
        if self._truth is None:
            below, fraction = self._table_position
            table_mean, table_square = _tabulated_moments(bits)
            mean = table_mean[below] + fraction * np.diff(table_mean)[below]
            square = table_square[below] + fraction * np.diff(table_square)[below]
        else:
            mean, square = _mismatched_moments(bits, self.sinr, self._truth)
        noise = np.maximum(square - mean**2, 0) / symbols
        if self._words is None:
            # A word that is not sent has x = 0, and is taken out of the mean and the variance.
            variance = noise.mean() + mean.var() / self._fades
            word_mean = mean.mean() / self._sent
            variance = variance / self._sent - (1 - self._sent) * word_mean**2
            word_variance = np.maximum(variance, 0)
        else:
            word_mean = mean[self._words].mean(axis=1)
            word_variance = noise[self._words].mean(axis=1)
        self._moments_by_bits[bits] = (word_mean, word_variance)
        return word_mean, word_variance


def sent_words(active: Array, words: Array | None, fades: int) -> Array:
    """Return the probability that each sampled codeword has power in any of its frames.

    A word is sent if its stream is `active` in any of its fades. `words` and `fades` are as for
    `BlerPredictor`.
    """
    if words is None:
        return np.array([1 - (1 - active.mean()) ** fades])
    sent: Array = active[words].any(axis=1).astype(float)
    return sent


@functools.cache
def _normal_nodes() -> tuple[Array, Array]:
    """Return the nodes and weights of a grid over N(0, 1), fine enough for a steep waterfall."""
    nodes = np.linspace(-5, 5, 201)
    density = np.exp(-(nodes**2) / 2)
    return nodes, density / density.sum()


@functools.cache
def _tabulated_moments(bits: int) -> tuple[Array, Array]:
    """Return the mean and mean square of one symbol's information per bit at each of `TABLE_SINR`.

    The symbol is from a QAM of `bits` bits. The noise is integrated by Gauss-Hermite quadrature.
    """
    qam = Qam(bits)
    half = bits // 2
    nodes, weights = np.polynomial.hermite_e.hermegauss(32)
    labels = np.arange(2**half)  # these differ in the imaginary part alone
    sinr = TABLE_SINR[1:, None, None]
    estimates = qam.points[labels, None] + 1j * nodes / np.sqrt(2 * sinr)
    llr = qam.demap(estimates.ravel(), np.broadcast_to(sinr, estimates.shape).ravel())
    sent = qam.to_bits(labels).T[half:, None, :, None]
    one_part = _bit_information(llr[half:].reshape(half, *estimates.shape), sent).mean(axis=0)
    mean = one_part.mean(axis=1) @ weights / weights.sum()
    square = (one_part**2).mean(axis=1) @ weights / weights.sum()
    # The two parts of a symbol are independent, and x is their mean.
    return np.append(0, mean), np.append(0, (square + mean**2) / 2)


def _mismatched_moments(bits: int, sinr: Array, truth: TrueChannel) -> tuple[Array, Array]:
    """Return the mean and mean square of one symbol's information per bit in each frame.

    The LLRs assume `sinr`, while the estimates follow `truth`. What a wrong phase carries over
    between the real and the imaginary part counts as Gaussian noise.
    """
    qam = Qam(bits)
    half = bits // 2
    labels = np.arange(2**half)  # these differ in the imaginary part alone
    levels = qam.points[labels].imag.astype(np.float32)
    level_bits = qam.to_bits(labels)[:, half:]
    positive = levels > 0  # the negative levels mirror them
    # For each level that is sent and each of its bits, the levels that have the same bit.
    agreeing = (level_bits[positive, :, None] == level_bits.T).astype(np.float32)
    nodes, weights = np.polynomial.hermite_e.hermegauss(MISMATCH_NODES)
    weights = weights / weights.sum()
    deviation = np.sqrt((truth.noise + truth.gain.imag**2) / 2)

    mean = np.zeros(len(sinr))
    square = np.zeros(len(sinr))
    active_frames = np.flatnonzero(sinr)
    for start in range(0, len(active_frames), MISMATCH_FRAMES):
        frames = active_frames[start : start + MISMATCH_FRAMES]
        noise = np.outer(nodes, deviation[frames]).astype(np.float32)
        gain = truth.gain.real[frames].astype(np.float32)
        assumed = sinr[frames].astype(np.float32)
        for level, same_bit in zip(levels[positive], agreeing, strict=True):
            one_part = _part_information(gain * level + noise, assumed, levels, same_bit)
            mean[frames] += weights @ one_part
            square[frames] += weights @ one_part**2
    mean /= len(agreeing)
    square /= len(agreeing)
    return mean, (square + mean**2) / 2


def _part_information(estimates: Array, sinr: Array, levels: Array, same_bit: Array) -> Array:
    """Return the information per bit in the real or the imaginary part of a symbol.

    That is 1 plus the mean over the part's bits of log2 P(the sent bit).

    Args:
        estimates: the received values of that part, shape (nodes, frames).
        sinr: the linear SINR that the receiver assumes, shape (frames,).
        levels: the amplitudes that the part can take.
        same_bit: for each bit, 1 at the `levels` that agree with the sent bit.
    """
    scores = estimates - levels[:, None, None]
    scores *= scores
    scores -= scores.min(axis=0)
    scores *= -sinr
    np.maximum(scores, -80, out=scores)  # as in the demapper, to stay a normal float32
    likelihoods = np.exp(scores, out=scores).reshape(len(levels), -1)
    logs = np.log2(same_bit @ likelihoods).mean(axis=0) - np.log2(likelihoods.sum(axis=0))
    information: Array = 1 + logs.reshape(estimates.shape)
    return information


@functools.lru_cache(maxsize=256)
def _waterfall(code: Code, bits: int, k: int, symbols: int) -> tuple[float, float]:
    """Measure a code's waterfall: the threshold and width in the probit model of decoding.

    The model is P(decoded) = Phi((logit x - threshold) / width), with x the information per bit.

    Each round sends words over a range of SNRs, and the next narrows it to where the outcome
    changed. This is a property of the code, so its draws are the same for every run.
    """
    entry = Bicm(code, bits, k, symbols)
    rng = np.random.default_rng(0)
    low = 10 * np.log10(2 ** (k / symbols) - 1) - 1  # 1 dB below the Shannon limit
    high = low + TRIAL_SPAN_DB
    trials = []
    for words in TRIAL_WORDS:
        snr_db, step = np.linspace(low, high, words, retstep=True)
        information, decoded = _trial(entry, snr_db, rng)
        trials.append((_logit(information), decoded))
        if not decoded.any():
            return np.inf, 1.0
        lowest_success = snr_db[decoded].min()
        highest_failure = snr_db[~decoded].max(initial=low)
        margin = max(step / 2, 0.5)
        low = min(lowest_success, highest_failure) - margin
        high = max(lowest_success, highest_failure) + margin
    logits, outcomes = np.concatenate(trials, axis=1)
    return _probit_fit(logits, outcomes)


def _trial(entry: Bicm, snr_db: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Simulate one codeword at each mean SNR in Rayleigh fading, to measure the code.

    Returns:
        Each word's information per bit, and whether it was decoded.
    """
    messages = rng.integers(2, size=(len(snr_db), entry.k), dtype=np.uint8)
    labels = entry.labels(messages)
    sinr = np.repeat(10 ** (snr_db / 10), entry.symbols) * rng.exponential(size=len(labels))
    estimates = entry.qam.points[labels] + complex_normal(rng, len(labels)) / np.sqrt(sinr)
    per_bit = _bit_information(entry.qam.demap(estimates, sinr), entry.qam.to_bits(labels).T)
    decoded = (entry.decode(entry.llr(estimates, sinr)) == messages).all(axis=1)
    return per_bit.mean(axis=0).reshape(len(snr_db), -1).mean(axis=1), decoded


def _probit_fit(values: Array, outcomes: Array) -> tuple[float, float]:
    """Fit P(outcome = 1) = Phi((value - threshold) / width) by maximum likelihood on a grid.

    Returns:
        The threshold and the width.
    """
    from scipy.special import log_ndtr

    ordered = np.sort(values)
    thresholds = (ordered[1:] + ordered[:-1]) / 2
    widths = np.geomspace(0.01, 3, 24)
    margins = (values - thresholds[:, None]) * (2 * outcomes - 1)
    likelihood = log_ndtr(margins / widths[:, None, None]).sum(axis=-1)
    width, threshold = np.unravel_index(likelihood.argmax(), likelihood.shape)
    return float(thresholds[threshold]), float(widths[width])


def _bit_information(llr: Array, sent: Array) -> Array:
    """Return the information in bits that each LLR holds about its `sent` bit."""
    information: Array = 1 - np.log1p(np.exp(llr * (2.0 * sent - 1))) / np.log(2)
    return information


def _logit(information: Array) -> Array:
    """Return ln(x / (1 - x)), a scale on which a waterfall has about the same shape at any rate."""
    inside = information.clip(1e-9, 1 - 1e-9)
    logit: Array = np.log(inside / (1 - inside))
    return logit
