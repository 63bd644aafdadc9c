"""The function `check`, which tests a user's component in a short simulation."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from misolink.channels.exponential import ExponentialChannel
from misolink.coding.mcs import DEFAULT_SYMBOLS
from misolink.components.allocator import PowerAllocator
from misolink.components.channel import Channel
from misolink.components.code import Code
from misolink.components.component import Component, Spec, arguments
from misolink.components.feedback import Feedback
from misolink.components.precoder import Precoder
from misolink.components.receiver import Receiver
from misolink.components.registry import build, find, installed, resolve
from misolink.components.scheme import Scheme, bound, fitted_layout, innermost, usual_users
from misolink.components.spelling import check_spelling
from misolink.engine.blocks import Job, first_link
from misolink.engine.cautions import CHANGING_PAIR
from misolink.engine.designing import design_point
from misolink.engine.parallel.worker import one_thread
from misolink.engine.simulator import Simulator, design, single_case
from misolink.errors import ComponentError, InputError, warn
from misolink.link.geometry import CsitModel, Geometry
from misolink.link.measurement import Link
from misolink.metrics.metric import Metric
from misolink.optimization.optimized import scheme_from
from misolink.signals.checks import check_shape, numeric
from misolink.signals.frame import Frame

__all__ = ["check"]

FRAMES = 4000
MIN_SAMPLES = 100  # a statistical check is skipped unless it has more samples than this
# The components that a scheme holds, by the name of the scheme's option.
PART_CLASSES = {"precoder": Precoder, "allocator": PowerAllocator, "receiver": Receiver}


def check(
    component: Spec[Component],
    *,
    scheme: Spec[Scheme] | None = None,
    channel: Channel | None = None,
    modulation: str | None = None,
) -> None:
    """Check a channel, precoder, allocator, scheme, receiver, feedback, code or metric.

    A short simulation checks shapes, unit-norm beams, the power budget, causality and
    reproducibility; that a channel's draws have its covariances; that a receiver's SINRs match its
    errors and its rates stay within the mutual information; and that a metric's values are real
    and finite, and that each depends on its own frame only.

    Args:
        component: an instance, or a class that needs no arguments.
        scheme: the scheme in which to try a precoder, allocator, receiver or metric. By default,
            the first installed scheme that it fits; for a metric, "mrt" if it fits.
        channel: the channel to simulate. The default has four antennas, complex correlations and
            two users, unless the scheme's `streams` has an entry for each.
        modulation: the symbols to send. By default both Gaussian symbols and QPSK are tried.

    Raises:
        ComponentError: if a check fails. The message names the class, the method and what to fix.

    >>> check("amat")
    """
    if isinstance(component, type):
        component = build(component, {})
    if isinstance(component, Channel):
        check_spelling(component)
        _check_channel(component)
    elif isinstance(component, Feedback):
        check_spelling(component)
        _check_feedback(component)
    elif isinstance(component, Code):
        check_spelling(component)
        _check_code(component)
    elif _is_metric(component):
        metric = resolve("metric", Metric, component)
        _check_metric(metric, scheme, channel, modulation or "gaussian")
    else:
        _check_scheme_or_part(component, scheme, channel, modulation)
        if isinstance(component, Receiver) and component.decodes_common and scheme is None:
            _check_scheme_or_part(component, _Splitting(), None, modulation)


def _check_scheme_or_part(
    component: Any, scheme: Spec[Scheme] | None, channel: Channel | None, modulation: str | None
) -> None:
    """Check a scheme, or check a precoder, allocator or receiver within a scheme that holds it."""
    kinds = [kind for kind, base in PART_CLASSES.items() if isinstance(component, base)]
    host = _host_scheme(kinds[0], component, scheme) if kinds else scheme_from(component)
    users = usual_users(host)
    default_channel = _default_channel(users)
    try:
        with one_thread(), warnings.catch_warnings():  # one thread, as in a run
            if channel is None:  # a warning about a channel that the user did not choose is noise
                warnings.filterwarnings("ignore", f".*{CHANGING_PAIR}")
            _check_scheme(host, channel or default_channel, modulation, type(component).__name__)
    except Exception as error:
        if channel is None and isinstance(host.streams, int):
            error.add_note(f"The check had {users} users; for others, give it channel=...")
        raise


def _default_channel(users: int = 2) -> Channel:
    """Make a channel with at least four antennas, and a different complex correlation per user."""
    phases = 0.4 + 2 * np.arange(users)
    return ExponentialChannel(max(4, users), correlation=0.8, phase=phases, users=users)


def _check_scheme(scheme: Scheme, channel: Channel, modulation: str | None, name: str) -> None:
    """Simulate a scheme at three SNRs, and check its power, its receiver and its rates.

    `name` is that of the component under test, for the messages.
    """
    sends_descriptions = False  # such a scheme works with Gaussian symbols only
    for snr_db, default_symbols in ((0, "gaussian"), (20, "gaussian"), (30, "qpsk")):
        symbols = "gaussian" if sends_descriptions else default_symbols
        link = _checked_link(scheme, channel, snr_db, modulation or symbols, name)
        sends_descriptions |= bool(link.sent.described)
        if link.qam:
            _check_decisions(link)
        else:
            _check_sinrs(link)
        _check_rates(link)
    powers = dict(zip(link.layout.power_names, link.design.powers, strict=True))
    streams = zip(link.layout.stream_names, link.sent_frames, strict=True)
    unsent = [stream for stream, frames in streams if powers[stream] and not frames]
    if unsent:
        text = f"{name} gives power to {', '.join(unsent)}, which it never sends"
        warn(f"{text}. Users count from 0; if it serves fewer users, give the check channel=...")


class _Splitting(Scheme):
    """A simple rate-splitting scheme, in which to check a receiver that decodes common streams."""

    common_streams = 1

    def transmit(self, frame: Frame) -> Iterator[object]:
        (a,), (b,) = frame.symbols
        yield frame.antenna(0) * a + frame.antenna(1) * b + 10 * frame.common_beams @ frame.common


def _host_scheme(kind: str, part: Any, scheme: Any) -> Scheme:
    """Return a scheme that holds the `part`, which is a precoder, allocator or receiver.

    It is `scheme` if that is given. Otherwise it is the installed scheme with the fewest slots in
    which the part makes a valid design.
    """
    names = sorted(installed("scheme"), key=lambda name: (find("scheme", name).slots, name))
    candidates = names if scheme is None else [scheme]
    errors = []
    for candidate in candidates:
        try:
            host = bound(scheme_from(candidate))
            is_plain = type(host).design is Scheme.design and not host.common_streams
            if scheme is None and not (is_plain and host.precoder):
                continue
            _insert_part(host, kind, part)
            fitted_layout(host, usual_users(host), 4)
            if scheme is None:
                design(host, _default_channel(), 0)
            return host
        except InputError as error:
            errors.append(error)
    # A wrong shape may only mean that the part is for another scheme, so other faults come first.
    for error_of_host in errors:
        if isinstance(error_of_host, ComponentError) and "shape" not in str(error_of_host):
            raise ComponentError(str(error_of_host))
    raise ComponentError(str(errors[0]))


def _insert_part(host: Scheme, kind: str, part: Any) -> None:
    """Replace a scheme's precoder, allocator or receiver, unless the scheme would ignore it."""
    holder = innermost(host)
    parameters, takes_any_keyword = arguments(type(holder))
    has_own_design = kind != "receiver" and type(holder).design is not Scheme.design
    if has_own_design and kind not in parameters and not takes_any_keyword:
        raise InputError(f"{type(holder).__name__} has a design of its own, and no {kind}")
    object.__setattr__(holder, kind, part)


def _checked_link(
    scheme: Scheme, channel: Channel, snr_db: float, modulation: str, name: str
) -> Link:
    """Simulate one block of frames, and check that it is reproducible and within the budget."""

    def simulate() -> Link:
        case = single_case(Simulator(channel, [scheme], seed=0), modulation)
        designed = design_point(case, 0, snr_db, 0)
        if not designed.settles:
            raise ComponentError(
                f"the mean power of {name} does not settle: a coefficient such as 1 / h has no "
                "finite mean power, so normalise it in each frame, or cap it"
            )
        return first_link(case, Job(0, snr_db, designed.design), FRAMES)

    link = simulate()
    repeat = simulate()
    same_samples = np.array_equal(link.received, repeat.received)
    if not (same_samples and np.array_equal(link.estimates, repeat.estimates)):
        raise ComponentError(
            f"{name} gave two results for one seed; take randomness from context.rng alone, "
            "and keep no state between calls"
        )
    budget = 10 ** (snr_db / 10)
    spent = link.power.mean()
    allowance = min(4 * link.power.std() / FRAMES**0.5, budget / 4)
    if spent > 1.005 * budget + allowance:
        advice = "scale the powers by context.budget / context.spent(beams, powers)"
        raise ComponentError(
            f"{name} spends {spent:.4g} of a budget of {budget:g} per slot; {advice}"
        )
    return link


def _check_decisions(link: Link) -> None:
    """Refuse a receiver that gets many bits wrong in frames where it reports a high SINR."""
    assert link.qam is not None
    assert link.payload.labels is not None
    has_high_sinr = link.sinr > 10 * 2**link.qam.bits
    if has_high_sinr.sum() <= MIN_SAMPLES:
        return
    # Errors that propagate from an earlier stream are no fault of the receiver's.
    flips = link.qam.decide(link.ideal_estimates) ^ link.per_decoding(link.payload.labels)
    wrong = link.qam.to_bits(flips[has_high_sinr]).mean()
    if wrong > 0.25:
        raise ComponentError(
            f"{type(link.receiver).__name__}.detect gets {wrong:.0%} of the bits wrong where its "
            "SINR is high; are the estimates conjugated, scaled or in another order?"
        )


def _check_sinrs(link: Link) -> None:
    """Refuse a receiver whose reported SINRs do not match the errors of its estimates."""
    name = type(link.receiver).__name__
    streams = link.per_decoding(np.array(link.layout.stream_names))
    for stream, sinrs, squared_errors in zip(streams, link.sinr, link.evm, strict=True):
        # SINR times the squared error has mean 1 and a light tail, unlike the error itself.
        products = (sinrs * squared_errors)[sinrs > 0]
        if len(products) <= MIN_SAMPLES:
            continue
        standard_error = products.std() / len(products) ** 0.5
        if abs(products.mean() - 1) > 5 * standard_error:
            raise ComponentError(
                f"{name}.detect: the error of {stream} is {products.mean():.3g} times what "
                "its SINR predicts; return view.combine(weights), which derives the SINR"
            )


def _check_rates(link: Link) -> None:
    """Refuse rates above the mutual information, and descriptions that no stream carries."""
    _ = link.rates, link.layer_rates  # computing them checks their shapes
    if link.excess:
        raise ComponentError(
            f"{type(link.receiver).__name__}.rate exceeds that of MMSE-SIC, the best with other "
            "users as noise; correct it, or set achievable = False"
        )
    if link.undelivered:
        raise ComponentError("descriptions need a stream to carry them: declare common_streams = 1")


def _is_metric(given: object) -> bool:
    """Tell whether an instance, class, name or dictionary of options stands for a metric."""
    if isinstance(given, Mapping):
        given = given.get("type")
    if isinstance(given, str) and (":" in given or given in installed("metric")):
        given = find("metric", given)
    return isinstance(given, Metric) or (isinstance(given, type) and issubclass(given, Metric))


class _Layered(Scheme):
    """A scheme with private, common and noise streams, for checking a metric that needs them."""

    common_streams = 1
    noise_streams = 4

    def transmit(self, frame: Frame) -> Iterator[object]:
        private = [symbols[0] for symbols in frame.symbols]
        signals = [*private, frame.common[0], *frame.noise]
        antennas = len(frame.common_beams)
        yield sum(frame.antenna(n % antennas) * signal for n, signal in enumerate(signals))


def _check_metric(
    metric: Metric, scheme: Spec[Scheme] | None, channel: Channel | None, modulation: str
) -> None:
    """Run a metric on `scheme`, or else on the first of several schemes that it fits."""
    candidates: list[Spec[Scheme]] = ["mrt", _Layered(), "noma", "amat"]
    if scheme is not None:
        candidates = [scheme]
    errors = []
    for candidate in candidates:
        host = scheme_from(candidate)
        simulator = Simulator(channel or _default_channel(usual_users(host)), [host], seed=0)
        try:
            simulator.run((0, 20), FRAMES, modulation=modulation, metrics=[metric], progress=False)
        except InputError as error:
            # Another frame may have the layers or streams that this metric is for.
            if "does not fit" not in str(error) and "the frame has no" not in str(error):
                raise
            errors.append(error)
        else:
            return
    hint = "; give the check a scheme=... that it fits" if scheme is None else ""
    raise ComponentError(f"{errors[0]}{hint}")


def _check_feedback(feedback: Feedback) -> None:
    """Apply a feedback model to sample channels, and run the link's checks on what it returns."""
    geometry = Geometry(_default_channel(), 0, 0, CsitModel(feedback))
    geometry.check_feedback(100)


def _check_code(code: Code) -> None:
    """Encode a few random messages, and check that their noiseless codewords decode correctly."""
    name = type(code).__name__
    if code.k is None or code.n is None:
        coded_bits = 2 * (code.symbols or DEFAULT_SYMBOLS)  # as with QPSK
        message_bits = round((code.rate or 0.5) * coded_bits)
        code = code.sized(message_bits, coded_bits)
    assert code.k is not None and code.n is not None
    bits = np.random.default_rng(0).integers(2, size=(5, code.k), dtype=np.uint8)
    words = numeric(code.encode(bits), float, f"{name}.encode", "codewords")
    check_shape(words, (len(bits), code.n), f"{name}.encode", "codewords", "(words, n)")
    llrs = 8 - 16 * words
    if not np.array_equal(code.decode(llrs), bits):
        raise ComponentError(
            f"{name}.decode does not give back the messages of clean codewords; "
            "a positive LLR means 0"
        )


def _check_channel(channel: Channel) -> None:
    """Check that a channel's draws are reproducible, and have the covariances that it states."""
    name = type(channel).__name__
    times = (-1, 0, 1)
    frames = 100
    fading = Geometry(channel, 0, 0).fading
    repeat = Geometry(channel, 0, 0).fading
    if not np.array_equal(fading.sample(times, frames, 0), repeat.sample(times, frames, 0)):
        raise ComponentError(f"{name}.draw gave two results for one seed; draw from `rng` alone")

    # The frames of one draw may share a fade, so the standard error comes from many draws.
    draws = 200
    total = np.zeros(())
    squares = np.zeros(())
    for batch in range(draws):
        h = fading.sample(times, frames, batch)
        sample_covariances = h @ h.conj().swapaxes(-1, -2) / frames
        total = total + sample_covariances
        squares = squares + abs(sample_covariances) ** 2
    mean = total / draws
    variance = (squares / draws - abs(mean) ** 2).clip(0)
    expected = fading.covariances
    tolerance = 6 * np.sqrt(variance / draws) + 1e-6 * abs(expected).max()
    if (abs(mean - expected) > tolerance).any():
        is_conjugate = (abs(mean.conj() - expected) <= tolerance).all()
        hint = "it is the conjugate: return h, not h^H" if is_conjugate else "check its scale"
        raise ComponentError(f"{name}.draw: the mean of h h^H is not covariances(); {hint}")
