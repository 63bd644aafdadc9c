"""The paper's receivers, which subtract the relayed interference before they detect."""

import attrs
import numpy as np

import misolink as ml
from misolink_schemes.common import Array, require_frame


@attrs.frozen
class Cancel(ml.Receiver):
    """AMAT's receiver: one sample goes to cancel the interference, then MMSE-SIC on the other two.

    User A keeps (y2 - conj(h21) y1) / sqrt(1 + |h21|^2) and y3, and user B the mirror image.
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
        rows = _aligning_rows(view, relay_gain=1)[1:]
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        return rows, _model(view, rows)


@attrs.frozen
class Align(ml.Receiver):
    """SAMAT's receiver: align and cancel, decode the first slot's symbols, then the extra ones.

    Its rate is the paper's printed expression. That takes the noise of the three samples as
    uncorrelated, though two share the first slot's noise, so it is not an achievable rate.
    The SINRs and estimates are those that its combiners really give.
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
        relay = view.layout.power_names.index(f"relay_{view.layout.user_names[view.user]}")
        rows = _aligning_rows(view, np.sqrt(view.design.powers[relay]))
        heard = abs(np.einsum("rtf,stf->srf", rows, view.gains)) ** 2
        others = [stream for stream in range(len(heard)) if stream not in view.own]
        noise = (abs(rows) ** 2).sum(axis=1) + heard[others].sum(axis=0)
        extra = heard[view.own[2:]].sum(axis=0)
        rows /= np.sqrt(noise + extra)[:, None]
        return rows, _model(view, rows), (extra / noise)[1:]


def _aligning_rows(view: ml.Observation, relay_gain: float) -> Array:
    """The filter, (3, slots, frames), that takes the first slot out of the user's relay slot."""
    slot = 1 + view.user
    rows = np.repeat(np.eye(3, dtype=complex)[..., None], view.frames, axis=2)
    rows[slot, 0] = -relay_gain * view.channels[slot, view.user, 0].conj()
    return rows


def _model(view: ml.Observation, rows: Array) -> ml.Observation:
    """The user's first two streams behind a filter, with all else taken as white noise."""
    gains = np.zeros((len(view.gains), len(rows), view.frames), complex)
    gains[view.own[:2]] = np.einsum("rtf,stf->srf", rows, view.gains[view.own[:2]])
    return view.with_gains(gains)


def _through(found: ml.Detection, rows: Array) -> Array:
    """Combiners of the filtered samples, as combiners of the received ones."""
    assert found.weights is not None
    weights: Array = np.einsum("srf,rtf->stf", found.weights, rows.conj())
    return weights
