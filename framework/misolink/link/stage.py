"""One receiver at work on one step of the decoding schedule, symbol by symbol."""

from collections.abc import Callable
from functools import cached_property

import attrs
import numpy as np

from misolink.arrays import Array
from misolink.coding.qam import Qam
from misolink.components.receiver import Receiver
from misolink.errors import ComponentError
from misolink.link.cancellation import check_estimates, linear_estimates, noise_gain, sic_estimates
from misolink.link.mmse import Lmmse, MmseSic
from misolink.signals.checks import check_shape, numeric
from misolink.signals.observation import Detection, Observation


@attrs.frozen(slots=False, eq=False)
class Stage:
    """Arrays have shape (the step's streams, frames), and rates have (frames,)."""

    view: Observation
    receiver: Receiver
    sent_symbols: Callable[[], Array]
    qam: Qam | None

    @cached_property
    def bits(self) -> Array:
        """The receiver's rate per frame, checked."""
        source = f"{type(self.receiver).__name__}.rate"
        bits = numeric(self.receiver.rate(self.view), float, source, "rates")
        check_shape(bits, (self.view.frames,), source, "rates", "(frames,)")
        if bits.min() < -1e-9:
            raise ComponentError(f"{source} gave a negative rate: {bits.min():g}")
        return bits

    @property
    def may_exceed(self) -> bool:
        return self.receiver.achievable and type(self.receiver) not in (Lmmse, MmseSic)

    @property
    def excess(self) -> Array:
        """Whether the rate is above the mutual information."""
        most = MmseSic().rate(self.view)
        return np.asarray(self.bits > most + 1e-6 * (1 + most))

    @property
    def has_own_estimates(self) -> bool:
        kind = type(self.receiver)
        usual = (Receiver.rate, Lmmse.rate, MmseSic.rate)
        if kind.detect in (Lmmse.detect, MmseSic.detect) or kind.rate not in usual:
            return False
        try:
            return self.view.detection(self.receiver).estimates is not None
        except Exception:  # it needs a QAM, and a run of rates alone has no use for it
            return False

    @property
    def linear_detection(self) -> Detection:
        """The receiver's detection if it has combiners, and otherwise that of MMSE-SIC."""
        try:
            detection = self.view.detection(self.receiver)
        except Exception:  # it needs a QAM, and a run of rates alone has no use for it
            return self.view.detection(MmseSic())
        return self.view.detection(MmseSic()) if detection.weights is None else detection

    @property
    def sinr(self) -> Array:
        return self.view.detection(self.receiver).sinr

    @property
    def noise_gain(self) -> Array:
        return noise_gain(self.view.detection(self.receiver))

    @cached_property
    def estimates(self) -> Array:
        return self.estimate_from(self.view.samples, self.qam)

    def estimate_from(self, samples: Array, qam: Qam | None = None) -> Array:
        """Within the step, SIC subtracts decisions in `qam`, or else the symbols that were sent."""
        view, found = self.view, self.view.detection(self.receiver)
        if found.estimates is not None or found.order is None:
            return check_estimates(linear_estimates(found, samples), self.receiver)
        assert found.weights is not None
        columns, known = [view.columns[s] for s in view.own], qam or self.sent_symbols()
        estimates = sic_estimates(columns, found.weights, found.order, samples, known)
        return check_estimates(estimates, self.receiver)
