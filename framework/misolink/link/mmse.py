"""The MMSE receivers, which fit any scheme. Both treat other users' symbols as Gaussian noise."""

from collections.abc import Iterable, Iterator

import attrs
import numpy as np

from misolink.arrays import Array
from misolink.components.receiver import Receiver
from misolink.link.covariance_mmse import complex_inverse, covariance_mmse, first_best
from misolink.signals.factor import Column, Factor, mask_frames
from misolink.signals.observation import Detection, Observation

# So many factors 1 + SINR share one logarithm. The product of many more could overflow.
STREAMS_PER_LOGARITHM = 8


class Lmmse(Receiver):
    """The unbiased linear MMSE receiver, which treats all other streams as noise.

    SINR_s = a_s^H C_s^-1 a_s, where a_s is the effective channel of stream s, and C_s = I + the
    sum of a_j a_j^H over j != s. See Tse and Viswanath, "Fundamentals of Wireless Communication",
    2005.

    >>> import misolink as ml
    >>> scheme = {"type": "mat", "receiver": Lmmse()}
    >>> round(ml.Simulator(ml.ExponentialChannel(2, 0), scheme, seed=1).run(20)[0].sum_rate, 1)
    5.1
    """

    decodes_common = True

    def rate(self, view: Observation) -> Array:
        """Compute the sum of log2(1 + SINR) over the user's streams. Shape (frames,)."""
        factors = 1 + view.detection(self).sinr
        bits = np.zeros(view.frames)
        for start in range(0, len(factors), STREAMS_PER_LOGARITHM):
            bits += np.log2(factors[start : start + STREAMS_PER_LOGARITHM].prod(axis=0))
        return bits

    def detect(self, view: Observation) -> Detection:
        """Compute the unbiased MMSE filter and the SINR of each of the user's streams."""
        covariance = covariance_mmse(view)
        if covariance is not None:
            return covariance.linear()
        columns = [view.columns[stream] for stream in view.own]
        return _linear_mmse(view, _interference(view), columns)


class MmseSic(Receiver):
    """The MMSE receiver with successive interference cancellation (SIC), best SINR first.

    Its rate is log2 det(I + A A^H) - log2 det(I + A_other A_other^H), with A the user's effective
    channel. With QAM it subtracts its own decisions, so errors propagate. With a code it takes
    whole codewords in the order of the streams, and one that fails stays as noise. See Tse and
    Viswanath, "Fundamentals of Wireless Communication", 2005.

    >>> import misolink as ml
    >>> schemes = [{"type": "mat", "receiver": each} for each in (MmseSic(), Lmmse())]
    >>> results = ml.Simulator(ml.ExponentialChannel(2, 0), schemes, seed=1).run(20)
    >>> results.sum_rate.round(1)
    array([6.1, 5.1])
    """

    decodes_common = True

    def rate(self, view: Observation) -> Array:
        """Compute the mutual information of the user's streams, in bits. Shape (frames,)."""
        covariance = covariance_mmse(view)
        if covariance is not None:
            return covariance.bits()
        interference = _interference(view)
        bits = interference.plus(view.columns[stream] for stream in view.own).bits_over(
            interference
        )
        if not isinstance(bits, np.ndarray):  # the user hears none of its streams
            return np.zeros(view.frames)
        return bits

    def detect(self, view: Observation) -> Detection:
        """Compute the order of cancellation, and each stream's filter and SINR in its turn."""
        if view.lost is not None:
            return _sic_in_stream_order(view, view.lost)
        covariance = covariance_mmse(view)
        if covariance is not None:
            return covariance.successive()
        return _sic_best_first(view)


def _interference(view: Observation) -> Factor:
    """Factorize the covariance of the noise plus all streams that are not being decoded."""
    return view.factor(stream for stream in range(len(view.columns)) if stream not in view.own)


def _sic_best_first(view: Observation) -> Detection:
    """Detect by MMSE-SIC, taking in each frame and turn the stream with the best SINR."""
    interference = _interference(view)
    streams = len(view.own)
    frames = np.arange(view.frames)
    sinr = np.zeros((streams, view.frames))
    order = np.full((streams, view.frames), streams - 1)
    weights = np.zeros((streams, view.slots, view.frames), complex)
    heard = [index for index, stream in enumerate(view.own) if view.columns[stream]]
    # Frames decode in different orders, so `stream_at` tells which stream each waiting column
    # holds in each frame.
    waiting = [view.columns[view.own[index]] for index in heard]
    stream_at = np.repeat(np.array(heard, dtype=int)[:, None], view.frames, axis=1)
    for turn in range(len(heard)):
        candidates = _linear_mmse(view, interference, waiting)
        assert candidates.weights is not None
        best = first_best(candidates.sinr)
        stream = stream_at[best, frames]
        sinr[stream, frames] = candidates.sinr[best, frames]
        order[stream, frames] = turn
        weights[stream, :, frames] = candidates.weights[best, :, frames]
        # In each frame the last column takes the place of the one just decoded.
        last = waiting.pop()
        stream_at[best, frames] = stream_at[len(waiting)]
        for place, column in enumerate(waiting):
            waiting[place] = _replace_frames(column, last, best == place)
    return Detection(sinr, weights, order)


def _sic_in_stream_order(view: Observation, lost: Array) -> Detection:
    """Detect by MMSE-SIC in the order of the streams, as whole codewords require.

    A stream is disturbed by the later streams, and by the earlier ones in their `lost` frames.
    """
    columns = [view.columns[stream] for stream in view.own]
    uncancelled = [mask_frames(column, mask) for column, mask in zip(columns, lost, strict=True)]
    with_later_streams = _interference(view)
    disturbances: list[Factor] = []
    for index in reversed(range(len(columns))):
        disturbances.insert(0, with_later_streams.plus(uncancelled[:index]))
        if index:
            with_later_streams = with_later_streams.plus([columns[index]])
    order = np.broadcast_to(np.arange(len(columns))[:, None], lost.shape)
    return attrs.evolve(_filters(view, disturbances, columns), order=order)


def _linear_mmse(view: Observation, interference: Factor, columns: list[Column]) -> Detection:
    """Detect streams by linear MMSE, each against `interference` and the other streams.

    `columns` holds the effective channel of each stream to detect.
    """
    return _filters(view, _leave_one_out(interference, columns), columns)


def _filters(view: Observation, disturbances: Iterable[Factor], columns: list[Column]) -> Detection:
    """Compute the unbiased MMSE filter and the SINR of each stream whose channel is in `columns`.

    `disturbances` gives the covariance of the noise and interference for each column.
    """
    sinr = np.zeros((len(columns), view.frames))
    weights = np.zeros((len(columns), view.slots, view.frames), complex)
    for index, disturbance in enumerate(disturbances):
        if columns[index]:
            direction, sinr[index] = disturbance.solve(columns[index])
            scale = complex_inverse(sinr[index])
            for slot, entry in direction.items():
                np.multiply(entry, scale, out=weights[index, slot])
    return Detection(sinr, weights)


def _leave_one_out(base: Factor, columns: list[Column]) -> Iterator[Factor]:
    """Yield for each stream the covariance `base` plus the interference of all the others.

    Halving the list takes n log n updates, and never removes a column, which would lose digits.
    """
    if len(columns) <= 1:
        yield from [base] * len(columns)
        return
    middle = len(columns) // 2
    first_half = columns[:middle]
    second_half = columns[middle:]
    yield from _leave_one_out(base.plus(second_half), first_half)
    yield from _leave_one_out(base.plus(first_half), second_half)


def _replace_frames(column: Column, other: Column, mask: Array) -> Column:
    """Return a stream's gains by slot, replaced by those of `other` in the frames of `mask`."""
    slots = sorted(column.keys() | other.keys())
    return {slot: np.where(mask, other.get(slot, 0), column.get(slot, 0)) for slot in slots}
