"""The receivers of Dai and Clerckx, which subtract the resent interference before detection."""

import numpy as np

import misolink as ml
from misolink_schemes.common import Array, abs2
from misolink_schemes.frames import require_frame, wrong_frame_error

NEGLIGIBLE = 1e-18  # A power below this fraction of all received power is a rounding error.


class Cancel(ml.Receiver):
    """AMAT's receiver, which uses one of its three samples to cancel the interference.

    User A keeps (y2 - c y1) / sqrt(1 + |c|^2) and y3, and applies MMSE-SIC to these two. User B
    does the same with y2 and y3 swapped. Dai and Clerckx have c = conj(h21), the gain from the
    first antenna in slot 2. Here c is read from the effective channel, so the interference may be
    resent with any gain or beam. What inexact feedback leaves of it counts as noise.

    >>> channel = ml.ExponentialChannel(4, (0.95, 0.9), (0.3, 2.4))
    >>> simulator = ml.Simulator(channel, {"type": "amat", "receiver": Cancel()}, seed=1)
    >>> simulator.run(20, 2000, progress=False).sum_rate.round(1)
    array([5.7])
    """

    def check(self, layout: ml.Layout) -> None:
        require_frame(layout, "amat")

    def rate(self, view: ml.Observation) -> Array:
        _, filtered_view = self._filter(view)
        return ml.MmseSic().rate(filtered_view)

    def detect(self, view: ml.Observation) -> ml.Detection:
        rows, filtered_view = self._filter(view)
        detection = ml.MmseSic().detect(filtered_view)
        return view.combine(_overall_weights(detection, rows), detection.order)

    def _filter(self, view: ml.Observation) -> tuple[Array, ml.Observation]:
        """Return the filter that cancels the interference, and the observation at its output.

        The filter has the shape (2, slots, frames). Its rows are orthonormal, so that the noise
        stays white.
        """
        _require_slot_pattern(view, self)
        rows = _cancelling_filter(view, view.path_gain**-0.5)[1:]
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        gains = _apply_filter(rows, view.gains)
        interferers = view.layout.streams_of(1 - view.user)
        # Interference this far below the noise is set to zero, which the detector skips.
        if abs2(gains[interferers]).max() < 1e-13:
            gains[interferers] = 0
        return rows, view.with_gains(gains)


class Align(ml.Receiver):
    """SAMAT's receiver, which cancels overheard interference, then decodes in two stages.

    It first decodes the two symbols of the first slot, and then the two extra symbols. Its rate is
    the expression that Dai and Clerckx print. That expression takes the noise of the three samples
    as uncorrelated, though two of them share the first slot's noise, so it is not an achievable
    rate. The SINRs and estimates are those that the receiver's combiners really give.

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
        detection = ml.MmseSic().detect(first_stage)
        assert detection.order is not None
        weights = _overall_weights(detection, rows)
        order = detection.order.copy()
        # The two extra symbols are decoded last, each from one output of the filter.
        weights[2:] = rows[1:].conj()
        order[2:] = len(view.own)
        return view.combine(weights, order)

    def _stages(self, view: ml.Observation) -> tuple[Array, ml.Observation, Array]:
        """Compute what the two stages of decoding see, as Dai and Clerckx model them.

        Returns:
            The filter that cancels the interference and scales each output's disturbance to 1,
            shape (3, slots, frames); the observation of the first slot's two symbols at its
            output; and the SINRs of the two extra symbols, shape (2, frames).
        """
        _require_slot_pattern(view, self)
        relay = view.layout.power_names.index(f"relay_{view.layout.user_names[view.user]}")
        rows = _cancelling_filter(view, np.sqrt(view.design.powers[relay]))
        gains = _apply_filter(rows, view.gains)
        powers = abs2(gains)
        first_streams = view.own[:2]
        extra_streams = view.own[2:]
        interferers = view.layout.streams_of(1 - view.user)
        disturbance = abs2(rows).sum(axis=1) + powers[interferers].sum(axis=0)
        extra_power = powers[extra_streams].sum(axis=0)
        # The first stage treats all other streams as white noise.
        scale = 1 / np.sqrt(disturbance + extra_power)
        first_stage = np.zeros_like(gains)
        first_stage[first_streams] = gains[first_streams] * scale
        extra_sinr = (extra_power / disturbance)[1:]
        return rows * scale[:, None], view.with_gains(first_stage), extra_sinr


def _require_slot_pattern(view: ml.Observation, receiver: ml.Receiver) -> None:
    """Refuse a frame in which a stream arrives in a slot where AMAT or SAMAT would not send it."""
    # Whitening the estimation error of a fading block spreads each stream over all of its slots,
    # so the pattern can be checked only without such an error.
    if view.slots != 3 or (view.extra_noise is None and _has_stray_stream(view)):
        alternatives = "the receivers 'mmse-sic' or 'lmmse'"
        raise wrong_frame_error(type(receiver).__name__, view.layout.frame_type, alternatives)


def _has_stray_stream(view: ml.Observation) -> bool:
    """Tell whether any stream arrives outside the slots that AMAT and SAMAT use for it."""
    expected_slots: dict[int, set[int]] = {}
    for owner in range(2):
        first, second, *extras = view.layout.streams_of(owner)
        relay_slot = 2 - owner
        expected_slots[first] = {0, relay_slot}
        expected_slots[second] = {0, relay_slot}
        for slot, stream in enumerate(extras, start=1):
            expected_slots[stream] = {slot}
    for stream, slots in expected_slots.items():
        for slot, gain in view.columns[stream].items():
            if slot not in slots and gain.any():
                return True
    return False


def _cancelling_filter(view: ml.Observation, relay_gain: float) -> Array:
    """Return the filter that cancels the resent interference, shape (3, slots, frames).

    The filter passes two samples unchanged. From the slot that resends what the user overheard,
    it subtracts c times the first slot's sample. The coefficient c is the least-squares fit of the
    overheard gains to the resent ones.

    Args:
        relay_gain: the amplitude with which the first antenna resends. It gives c in the frames
            in which the user overhears nothing.
    """
    slot = 1 + view.user
    first_interferer = view.layout.streams_of(1 - view.user)[0]
    interferers = slice(first_interferer, first_interferer + 2)
    overheard = view.gains[interferers, 0]
    resent = view.gains[interferers, slot]
    nominal = relay_gain * view.channels[slot, view.user, 0].conj()
    mismatch = (overheard.conj() * (resent - nominal * overheard)).sum(axis=0)
    rounding = NEGLIGIBLE * abs2(view.gains[:, 0]).sum(axis=0) + 1e-300
    rows = np.repeat(np.eye(3, dtype=complex)[..., None], view.frames, axis=2)
    rows[slot, 0] = -nominal - mismatch / (abs2(overheard).sum(axis=0) + rounding)
    return rows


def _apply_filter(rows: Array, gains: Array) -> Array:
    """Return the streams' gains at the output of the filter `rows`, (streams, rows, frames)."""
    output = np.zeros((len(gains), len(rows), rows.shape[2]), complex)
    # Most entries of the filter are zero, and skipping them saves time.
    for row, slot in np.argwhere(rows.any(axis=2)):
        output[:, row] += rows[row, slot] * gains[:, slot]
    return output


def _overall_weights(detection: ml.Detection, rows: Array) -> Array:
    """Merge the filter `rows` and a detection's combiners into weights for the received samples."""
    assert detection.weights is not None
    weights: Array = np.einsum("srf,rtf->stf", detection.weights, rows.conj())
    return weights
