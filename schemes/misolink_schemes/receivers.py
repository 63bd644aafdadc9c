"""The paper's receivers, which subtract the relayed interference before they detect."""

import numpy as np

import misolink as ml
from misolink_schemes.common import Array
from misolink_schemes.frames import another_frame, require_frame

NEGLIGIBLE = 1e-18  # a power this far below all that is heard is rounding


class Cancel(ml.Receiver):
    """AMAT's receiver: one sample goes to cancel the interference, then MMSE-SIC on the other two.

    User A keeps (y2 - c y1) / sqrt(1 + |c|^2) and y3, and user B the mirror image. In the paper
    c = conj(h21). It is read from the effective channel, so it fits a relay of any gain or beam.
    Interference that inexact feedback leaves behind counts as noise.

    >>> channel = ml.ExponentialChannel(4, (0.95, 0.9), (0.3, 2.4))
    >>> simulator = ml.Simulator(channel, {"type": "amat", "receiver": Cancel()}, seed=1)
    >>> simulator.run(20, 2000, progress=False).sum_rate.round(1)
    array([5.7])
    """

    def check(self, layout: ml.Layout) -> None:
        require_frame(layout, "amat")

    def rate(self, view: ml.Observation) -> Array:
        return ml.MmseSic().rate(self._filter(view)[1])

    def detect(self, view: ml.Observation) -> ml.Detection:
        rows, cleaned = self._filter(view)
        found = ml.MmseSic().detect(cleaned)
        return view.combine(_through(found, rows), found.order)

    def _filter(self, view: ml.Observation) -> tuple[Array, ml.Observation]:
        """Orthonormal rows, which keep the noise white, and the view behind them."""
        _require_pattern(view, self)
        rows = _aligning_rows(view, view.path_gain**-0.5)[1:]
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        gains = _filtered(rows, view.gains)
        others = view.layout.streams_of(1 - view.user)
        if _power(gains[others]).max() < 1e-13:  # of the noise; exact zeros cost no time
            gains[others] = 0
        return rows, view.with_gains(gains)


class Align(ml.Receiver):
    """SAMAT's receiver: align and cancel, decode the first slot's symbols, then the extra ones.

    Its rate is the paper's printed expression. That takes the noise of the three samples as
    uncorrelated, though two share the first slot's noise, so it is not an achievable rate.
    The SINRs and estimates are those that its combiners really give.

    >>> scheme = {"type": "samat", "receiver": Align()}
    >>> simulator = ml.Simulator(ml.ExponentialChannel(4, 0.9, (0.3, 2.4)), scheme, seed=1)
    >>> simulator.run(30, 100, progress=False)[0].achievable
    False
    """

    achievable = False

    def check(self, layout: ml.Layout) -> None:
        require_frame(layout, "samat")

    def rate(self, view: ml.Observation) -> Array:
        _, first_stage, extra_sinr = self._stages(view)
        bits: Array = ml.MmseSic().rate(first_stage) + np.log2(1 + extra_sinr).sum(axis=0)
        return bits

    def detect(self, view: ml.Observation) -> ml.Detection:
        rows, first_stage, _ = self._stages(view)
        found = ml.MmseSic().detect(first_stage)
        assert found.order is not None
        weights, order = _through(found, rows), found.order.copy()
        weights[2:], order[2:] = rows[1:].conj(), len(view.own)
        return view.combine(weights, order)

    def _stages(self, view: ml.Observation) -> tuple[Array, ml.Observation, Array]:
        """The whitening filter, the paper's model of stage one, and the extra symbols' SINRs."""
        _require_pattern(view, self)
        relay = view.layout.power_names.index(f"relay_{view.layout.user_names[view.user]}")
        rows = _aligning_rows(view, np.sqrt(view.design.powers[relay]))
        gains = _filtered(rows, view.gains)
        heard = _power(gains)
        noise = _power(rows).sum(axis=1) + heard[view.layout.streams_of(1 - view.user)].sum(axis=0)
        extra = heard[view.own[2:]].sum(axis=0)
        scale = 1 / np.sqrt(noise + extra)
        first_stage = np.zeros_like(gains)  # all else is taken as white noise
        first_stage[view.own[:2]] = gains[view.own[:2]] * scale
        return rows * scale[:, None], view.with_gains(first_stage), (extra / noise)[1:]


def _require_pattern(view: ml.Observation, receiver: ml.Receiver) -> None:
    """Refuse a frame in which a stream is heard where AMAT or SAMAT would not send it."""
    sent_in: dict[int, set[int]] = {}
    for owner in range(2):
        first, second, *extras = view.layout.streams_of(owner)
        sent_in |= {first: {0, 2 - owner}, second: {0, 2 - owner}}
        sent_in |= {extra: {slot} for slot, extra in enumerate(extras, start=1)}
    stray = (view.columns[s][slot] for s in sent_in for slot in view.columns[s].keys() - sent_in[s])
    # Whitening the estimation error of one fading block spreads a stream over its slots.
    if view.slots != 3 or (view.extra_noise is None and any(gain.any() for gain in stray)):
        way_out = "the receivers 'mmse-sic' or 'lmmse'"
        raise another_frame(type(receiver).__name__, view.layout.frame_type, way_out)


def _aligning_rows(view: ml.Observation, relay_gain: float) -> Array:
    """The filter, (3, slots, frames), that takes the first slot out of the user's relay slot.

    Its coefficient is the least-squares one that turns the overheard symbols' gains into their
    relayed ones. Where nothing is overheard it is the paper's, for a relay of that amplitude.
    """
    slot, other = 1 + view.user, view.layout.streams_of(1 - view.user)[0]
    overheard, relayed = (view.gains[other : other + 2, index] for index in (0, slot))
    usual = relay_gain * view.channels[slot, view.user, 0].conj()
    missed = (overheard.conj() * (relayed - usual * overheard)).sum(axis=0)
    rounding = NEGLIGIBLE * _power(view.gains[:, 0]).sum(axis=0) + 1e-300
    rows = np.repeat(np.eye(3, dtype=complex)[..., None], view.frames, axis=2)
    rows[slot, 0] = -usual - missed / (_power(overheard).sum(axis=0) + rounding)
    return rows


def _filtered(rows: Array, gains: Array) -> Array:
    """The effective channel behind a filter, shape (streams, rows, frames)."""
    behind = np.zeros((len(gains), len(rows), rows.shape[2]), complex)
    for row, slot in np.argwhere(rows.any(axis=2)):  # most entries are 0
        behind[:, row] += rows[row, slot] * gains[:, slot]
    return behind


def _power(values: Array) -> Array:
    power: Array = values.real**2 + values.imag**2
    return power


def _through(found: ml.Detection, rows: Array) -> Array:
    """Combiners of the filtered samples, as combiners of the received ones."""
    assert found.weights is not None
    weights: Array = np.einsum("srf,rtf->stf", found.weights, rows.conj())
    return weights
