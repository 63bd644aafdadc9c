"""The receivers that fit any scheme. Both treat other users' symbols as Gaussian noise."""

from collections.abc import Iterable, Iterator

import attrs
import numpy as np

from misolink.arrays import Array
from misolink.components.receiver import Receiver
from misolink.link.covariance_mmse import covariance_mmse, first_best
from misolink.signals.factor import Column, Factor, mask_frames
from misolink.signals.observation import Detection, Observation


class Lmmse(Receiver):
    """Unbiased linear MMSE: each stream is decoded with all others as noise.

    SINR_s = a_s^H C_s^-1 a_s, where C_s = I + the sum of a_j a_j^H over j != s.

    >>> import misolink as ml
    >>> scheme = {"type": "mat", "receiver": Lmmse()}
    >>> round(ml.Simulator(ml.ExponentialChannel(2, 0), scheme, seed=1).run(20)[0].sum_rate, 1)
    5.1
    """

    decodes_common = True

    def rate(self, view: Observation) -> Array:
        # One logarithm for several streams, but not for so many that their product overflows.
        factors = 1 + view.detection(self).sinr
        groups = (factors[start : start + 8] for start in range(0, len(factors), 8))
        return sum((np.log2(group.prod(axis=0)) for group in groups), np.zeros(view.frames))

    def detect(self, view: Observation) -> Detection:
        if covariance := covariance_mmse(view):
            return covariance.linear()
        return _mmse(view, _interference(view), [view.columns[stream] for stream in view.own])


class MmseSic(Receiver):
    """MMSE with successive cancellation of the user's own streams, best SINR first.

    Its rate is log2 det(I + A A^H) - log2 det(I + A_other A_other^H), with A the user's effective
    channel. With QAM it subtracts its own decisions, so errors propagate. With a code it takes
    whole codewords in the order of the streams, and one that fails stays as noise.

    >>> import misolink as ml
    >>> schemes = [{"type": "mat", "receiver": each} for each in (MmseSic(), Lmmse())]
    >>> results = ml.Simulator(ml.ExponentialChannel(2, 0), schemes, seed=1).run(20)
    >>> results.sum_rate.round(1)
    array([6.1, 5.1])
    """

    decodes_common = True

    def rate(self, view: Observation) -> Array:
        if covariance := covariance_mmse(view):
            return covariance.bits()
        others = _interference(view)
        bits = others.plus(view.columns[stream] for stream in view.own).bits_over(others)
        return bits if isinstance(bits, np.ndarray) else np.zeros(view.frames)

    def detect(self, view: Observation) -> Detection:
        if view.lost is not None:
            return _in_stream_order(view, view.lost)
        if covariance := covariance_mmse(view):
            return covariance.successive()
        others, every, own = _interference(view), np.arange(view.frames), len(view.own)
        sinr, order = np.zeros((own, view.frames)), np.full((own, view.frames), own - 1)
        weights = np.zeros((own, view.slots, view.frames), complex)
        sent = [index for index, stream in enumerate(view.own) if view.columns[stream]]
        left = [view.columns[view.own[index]] for index in sent]
        names = np.repeat(np.array(sent, dtype=int)[:, None], view.frames, axis=1)
        for turn in range(len(sent)):
            found = _mmse(view, others, left)
            assert found.weights is not None
            best = first_best(found.sinr)
            stream = names[best, every]
            sinr[stream, every], order[stream, every] = found.sinr[best, every], turn
            weights[stream, :, every] = found.weights[best, :, every]
            # In each frame the last column takes the place of the one just decoded.
            last = left.pop()
            names[best, every] = names[len(left)]
            left = [_swapped(column, last, best == place) for place, column in enumerate(left)]
        return Detection(sinr, weights, order)


def _interference(view: Observation) -> Factor:
    return view.factor(stream for stream in range(len(view.columns)) if stream not in view.own)


def _in_stream_order(view: Observation, lost: Array) -> Detection:
    columns, later = [view.columns[stream] for stream in view.own], _interference(view)
    left_over = list(map(mask_frames, columns, lost))
    noises: list[Factor] = []
    for index in reversed(range(len(columns))):
        noises.insert(0, later.plus(left_over[:index]))
        if index:
            later = later.plus([columns[index]])
    order = np.broadcast_to(np.arange(len(columns))[:, None], lost.shape)
    return attrs.evolve(_filters(view, noises, columns), order=order)


def _mmse(view: Observation, others: Factor, columns: list[Column]) -> Detection:
    return _filters(view, _leave_one_out(others, columns), columns)


def _filters(view: Observation, noises: Iterable[Factor], columns: list[Column]) -> Detection:
    """Each column's unbiased MMSE filter against its own noise and interference."""
    sinr = np.zeros((len(columns), view.frames))
    weights = np.zeros((len(columns), view.slots, view.frames), complex)
    for index, rest in enumerate(noises):
        if columns[index]:
            direction, sinr[index] = rest.solve(columns[index])
            scale = (1 / np.maximum(sinr[index], 1e-300)).astype(complex)
            for slot, entry in direction.items():
                np.multiply(entry, scale, out=weights[index, slot])
    return Detection(sinr, weights)


def _leave_one_out(base: Factor, columns: list[Column]) -> Iterator[Factor]:
    """For each column, the factor with all the others, in n log n updates and no downdate."""
    if len(columns) <= 1:
        yield from [base] * len(columns)
        return
    first, second = columns[: len(columns) // 2], columns[len(columns) // 2 :]
    yield from _leave_one_out(base.plus(second), first)
    yield from _leave_one_out(base.plus(first), second)


def _swapped(column: Column, other: Column, where: Array) -> Column:
    slots = sorted(column.keys() | other.keys())
    return {slot: np.where(where, other.get(slot, 0), column.get(slot, 0)) for slot in slots}
