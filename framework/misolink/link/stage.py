"""A receiver's work on one step of the decoding schedule, symbol by symbol."""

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
    """One receiver, applied to the observation of one `Step` of the decoding schedule.

    A `Chain` makes one stage for each step, and `Link` collects their rates, SINRs and estimates.
    Arrays have shape (the step's streams, frames), and rates have shape (frames,).

    Attributes:
        view: what the user sees in this step, with its earlier steps cancelled.
        sent_symbols: the function that returns the step's true symbols, for ideal cancellation.
        qam: the constellation in which decisions are made; None for Gaussian symbols.
    """

    view: Observation
    receiver: Receiver
    sent_symbols: Callable[[], Array]
    qam: Qam | None

    @cached_property
    def bits(self) -> Array:
        """The receiver's rate in bits per frame, checked for its shape and sign."""
        source = f"{type(self.receiver).__name__}.rate"
        bits = numeric(self.receiver.rate(self.view), float, source, "rates")
        check_shape(bits, (self.view.frames,), source, "rates", "(frames,)")
        if bits.min() < -1e-9:
            raise ComponentError(f"{source} gave a negative rate: {bits.min():g}")
        return bits

    @property
    def may_exceed(self) -> bool:
        """Whether the receiver's claimed rate has to be checked against the mutual information."""
        return self.receiver.achievable and type(self.receiver) not in (Lmmse, MmseSic)

    @property
    def excess(self) -> Array:
        """A mask of the frames in which the receiver's rate is above the mutual information."""
        information = MmseSic().rate(self.view)
        return np.asarray(self.bits > information + 1e-6 * (1 + information))

    @property
    def has_own_estimates(self) -> bool:
        """Whether the receiver makes its own symbol estimates, but inherits a built-in `rate`."""
        kind = type(self.receiver)
        if kind.detect in (Lmmse.detect, MmseSic.detect):
            return False
        if kind.rate not in (Receiver.rate, Lmmse.rate, MmseSic.rate):
            return False
        try:
            return self.view.detection(self.receiver).estimates is not None
        except Exception:  # `detect` may need a QAM, which a run of rates alone does not have
            return False

    @property
    def linear_detection(self) -> Detection:
        """The receiver's detection if it has combiners, and otherwise that of MMSE-SIC."""
        try:
            detection = self.view.detection(self.receiver)
        except Exception:  # `detect` may need a QAM, which a run of rates alone does not have
            return self.view.detection(MmseSic())
        if detection.weights is None:
            return self.view.detection(MmseSic())
        return detection

    @property
    def sinr(self) -> Array:
        return self.view.detection(self.receiver).sinr

    @property
    def noise_gain(self) -> Array:
        """The noise power ||w||^2 in each estimate, or NaN if the receiver has no combiners w."""
        return noise_gain(self.view.detection(self.receiver))

    @cached_property
    def estimates(self) -> Array:
        """The symbol estimates, in which wrong QAM decisions on earlier streams propagate."""
        return self.estimate_from(self.view.samples, self.qam)

    def estimate_from(self, samples: Array, qam: Qam | None = None) -> Array:
        """Estimate the step's symbols from samples of shape (rows, frames).

        A receiver that cancels subtracts its decisions in `qam`, or without one the true symbols.
        """
        view = self.view
        detection = view.detection(self.receiver)
        if detection.estimates is not None or detection.order is None:
            estimates = linear_estimates(detection, samples)
        else:
            assert detection.weights is not None
            columns = [view.columns[stream] for stream in view.own]
            known = qam or self.sent_symbols()
            estimates = sic_estimates(columns, detection.weights, detection.order, samples, known)
        return check_estimates(estimates, self.receiver)
