"""One call that checks a user's component."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any, cast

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
from misolink.components.scheme import Parts, Scheme, bound, fitted_layout, innermost, usual_users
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


def check(
    component: Spec[Component],
    *,
    scheme: Spec[Scheme] | None = None,
    channel: Channel | None = None,
    modulation: str | None = None,
) -> None:
    """Try a channel, precoder, allocator, scheme, receiver, feedback, code or metric.

    A short simulation checks shapes, unit-norm beams, the power budget, causality and
    reproducibility; that a channel's draws have its covariances; that a receiver's SINRs match its
    errors and its rates stay within the mutual information; and that a metric's values are real
    and finite, and each of its own frame.

    Args:
        component: an instance, or a class that needs no arguments.
        scheme: where to try a precoder, allocator, receiver or metric. By default, the first
            installed scheme that it fits; for a metric, "mrt" if it fits.
        channel: by default four antennas, with complex correlations. It has two users, unless
            the scheme's `streams` has an entry for each.
        modulation: by default both Gaussian symbols and QPSK are tried.

    Raises:
        ComponentError: naming the class, the method and what to fix.

    >>> check("amat")
    """
    component = build(component, {}) if isinstance(component, type) else component
    for base, check_alone in (
        (Channel, _check_channel),
        (Feedback, _check_feedback),
        (Code, _check_code),
    ):
        if isinstance(component, base):
            check_spelling(component)
            check_alone(component)  # type: ignore[arg-type]
            return
    if _is_metric(component):
        metric = resolve("metric", Metric, component)
        _check_metric(metric, scheme, channel, modulation or "gaussian")
        return
    kinds = zip(Parts._fields, (Precoder, PowerAllocator, Receiver), strict=True)
    kind = next((kind for kind, base in kinds if isinstance(component, base)), None)
    host = (
        scheme_from(cast(Spec[Scheme], component))
        if kind is None
        else _host(kind, component, scheme)
    )
    users = usual_users(host)
    usual_channel = ExponentialChannel(max(4, users), 0.8, 0.4 + 2 * np.arange(users), users=users)
    try:
        with one_thread(), warnings.catch_warnings():  # one thread, as in a run
            if channel is None:  # the user has not chosen this channel
                warnings.filterwarnings("ignore", f".*{CHANGING_PAIR}")
            _check_scheme(host, channel or usual_channel, modulation, type(component).__name__)
    except Exception as error:
        if channel is None and isinstance(host.streams, int):
            error.add_note(f"The check had {users} users; for others, give it channel=...")
        raise
    if isinstance(component, Receiver) and component.decodes_common and scheme is None:
        check(component, scheme=_Splitting(), modulation=modulation)


def _check_scheme(scheme: Scheme, channel: Channel, modulation: str | None, name: str) -> None:
    multicasts = False  # such a scheme has no uncoded symbols
    for snr_db, usual in ((0, "gaussian"), (20, "gaussian"), (30, "qpsk")):
        symbols = modulation or ("gaussian" if multicasts else usual)
        link = _checked_link(scheme, channel, snr_db, symbols, name)
        multicasts |= bool(link.sent.described)
        (_check_decisions if link.qam else _check_sinrs)(link)
        _check_rates(link)
    powers = dict(zip(link.layout.power_names, link.design.powers, strict=True))
    streams = zip(link.layout.stream_names, link.sent_frames, strict=True)
    if unsent := [stream for stream, frames in streams if powers[stream] and not frames]:
        text = f"{name} gives power to {', '.join(unsent)}, which it never sends"
        warn(f"{text}. Users count from 0; if it serves fewer users, give the check channel=...")


class _Splitting(Scheme):
    common_streams = 1

    def transmit(self, frame: Frame) -> Iterator[object]:
        (a,), (b,) = frame.symbols
        yield frame.antenna(0) * a + frame.antenna(1) * b + 10 * frame.common_beams @ frame.common


def _host(kind: str, part: Any, scheme: Any) -> Scheme:
    """A scheme that holds the part. A precoder or allocator goes where its result has the shape."""
    names = sorted(installed("scheme"), key=lambda name: (find("scheme", name).slots, name))
    errors = []
    for candidate in names if scheme is None else [scheme]:
        try:
            host = bound(scheme_from(candidate))
            plain = type(host).design is Scheme.design and not host.common_streams
            if scheme is None and not (plain and host.precoder):
                continue
            holder = innermost(host)
            takes, takes_any = arguments(type(holder))
            has_own = kind != "receiver" and type(holder).design is not Scheme.design
            if has_own and kind not in takes and not takes_any:
                raise InputError(f"{type(holder).__name__} has a design of its own, and no {kind}")
            object.__setattr__(holder, kind, part)
            fitted_layout(host, usual_users(host), 4)
            if scheme is None:
                design(host, ExponentialChannel(4, 0.8, (0.4, 2.4)), 0)
            return host
        except InputError as error:
            errors.append(error)
    telling = [e for e in errors if isinstance(e, ComponentError) and "shape" not in str(e)]
    raise ComponentError(str((telling or errors)[0]))


def _checked_link(
    scheme: Scheme, channel: Channel, snr_db: float, modulation: str, name: str
) -> Link:
    """One block of frames, after making it twice and checking its power."""

    def simulate() -> Link:
        case = single_case(Simulator(channel, [scheme], seed=0), modulation)
        designed = design_point(case, 0, snr_db, 0)
        if not designed.settles:
            raise ComponentError(
                f"the mean power of {name} does not settle: a coefficient such as 1 / h has no "
                "finite mean power, so normalise it in each frame, or cap it"
            )
        return first_link(case, Job(0, snr_db, designed.design), FRAMES)

    link, again = simulate(), simulate()
    if not all(
        np.array_equal(getattr(link, n), getattr(again, n)) for n in ("received", "estimates")
    ):
        raise ComponentError(
            f"{name} gave two results for one seed; take randomness from context.rng alone, "
            "and keep no state between calls"
        )
    budget, spent = 10 ** (snr_db / 10), link.power.mean()
    if spent > 1.005 * budget + min(4 * link.power.std() / FRAMES**0.5, budget / 4):
        mend = "scale the powers by context.budget / context.spent(beams, powers)"
        raise ComponentError(
            f"{name} spends {spent:.4g} of a budget of {budget:g} per slot; {mend}"
        )
    return link


def _check_decisions(link: Link) -> None:
    assert link.qam is not None
    assert link.payload.labels is not None
    clear = link.sinr > 10 * 2**link.qam.bits
    # Errors that propagate from an earlier stream are no fault of the receiver's.
    flips = link.qam.decide(link.ideal_estimates) ^ link.per_decoding(link.payload.labels)
    if clear.sum() > 100 and (wrong := link.qam.to_bits(flips[clear]).mean()) > 0.25:
        raise ComponentError(
            f"{type(link.receiver).__name__}.detect gets {wrong:.0%} of the bits wrong where its "
            "SINR is high; are the estimates conjugated, scaled or in another order?"
        )


def _check_sinrs(link: Link) -> None:
    name = type(link.receiver).__name__
    # SINR times the squared error has mean 1 and a light tail, unlike the error itself.
    heard = link.sinr > 0
    for stream, scaled, on in zip(
        link.per_decoding(np.array(link.layout.stream_names)),
        link.sinr * link.evm,
        heard,
        strict=True,
    ):
        if on.sum() > 100 and abs(scaled[on].mean() - 1) > 5 * scaled[on].std() / on.sum() ** 0.5:
            raise ComponentError(
                f"{name}.detect: the error of {stream} is {scaled[on].mean():.3g} times what "
                "its SINR predicts; return view.combine(weights), which derives the SINR"
            )


def _check_rates(link: Link) -> None:
    _ = link.rates, link.layer_rates  # computing them checks their shapes
    if link.excess:
        raise ComponentError(
            f"{type(link.receiver).__name__}.rate exceeds that of MMSE-SIC, the best with other "
            "users as noise; correct it, or set achievable = False"
        )
    if link.undelivered:
        raise ComponentError("descriptions need a stream to carry them: declare common_streams = 1")


def _is_metric(given: object) -> bool:
    if isinstance(given, Mapping):
        given = given.get("type")
    if isinstance(given, str) and (":" in given or given in installed("metric")):
        given = find("metric", given)
    return isinstance(given, Metric) or (isinstance(given, type) and issubclass(given, Metric))


class _Layered(Scheme):
    """A frame with a stream of every kind, for any number of users and antennas."""

    common_streams = 1
    noise_streams = 4

    def transmit(self, frame: Frame) -> Iterator[object]:
        signals = [*(own[0] for own in frame.symbols), frame.common[0], *frame.noise]
        antennas = len(frame.common_beams)
        yield sum(frame.antenna(n % antennas) * signal for n, signal in enumerate(signals))


def _check_metric(
    metric: Metric, scheme: Spec[Scheme] | None, channel: Channel | None, modulation: str
) -> None:
    errors = []
    hosts: list[Spec[Scheme]] = ["mrt", _Layered(), "noma", "amat"]
    for candidate in hosts if scheme is None else [scheme]:
        host = scheme_from(candidate)
        users = usual_users(host)
        usual = ExponentialChannel(max(4, users), 0.8, 0.4 + 2 * np.arange(users), users=users)
        simulator = Simulator(channel or usual, [host], seed=0)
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
    channel = ExponentialChannel(4, 0.8, (0.4, 2.4))
    Geometry(channel, 0, 0, CsitModel(feedback)).check_feedback(100)


def _check_code(code: Code) -> None:
    name, sent = type(code).__name__, 2 * (code.symbols or DEFAULT_SYMBOLS)
    if code.k is None or code.n is None:
        code = code.sized(round((code.rate or 0.5) * sent), sent)
    assert code.k is not None and code.n is not None
    bits = np.random.default_rng(0).integers(2, size=(5, code.k), dtype=np.uint8)
    words = numeric(code.encode(bits), float, f"{name}.encode", "codewords")
    check_shape(words, (len(bits), code.n), f"{name}.encode", "codewords", "(words, n)")
    if not np.array_equal(code.decode(8 - 16 * words), bits):
        raise ComponentError(
            f"{name}.decode does not give back the messages of clean codewords; "
            "a positive LLR means 0"
        )


def _check_channel(channel: Channel) -> None:
    name, times = type(channel).__name__, (-1, 0, 1)
    first, second = (Geometry(channel, 0, 0).fading for _ in range(2))
    if not np.array_equal(first.sample(times, 100, 0), second.sample(times, 100, 0)):
        raise ComponentError(f"{name}.draw gave two results for one seed; draw from `rng` alone")
    # The frames of one draw may share a fade, so the standard error comes from many draws.
    draws, total, squares = 200, np.zeros(()), np.zeros(())
    for batch in range(draws):
        h = first.sample(times, 100, batch)
        sample = h @ h.conj().swapaxes(-1, -2) / 100
        total, squares = total + sample, squares + abs(sample) ** 2
    mean, expected = total / draws, first.covariances
    allowed = (
        6 * np.sqrt((squares / draws - abs(mean) ** 2).clip(0) / draws) + 1e-6 * abs(expected).max()
    )
    if (abs(mean - expected) > allowed).any():
        is_conjugate = (abs(mean.conj() - expected) <= allowed).all()
        hint = "it is the conjugate: return h, not h^H" if is_conjugate else "check its scale"
        raise ComponentError(f"{name}.draw: the mean of h h^H is not covariances(); {hint}")
