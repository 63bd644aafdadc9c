"""Auditing a run's file against its own equations and checksums."""

import os
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from misolink.analysis.recount import Recount
from misolink.arrays import Array, ratio
from misolink.coding.qam import BIT_COUNT, Qam
from misolink.io.runfile.blocks import PER_FRAME, Block
from misolink.io.runfile.covariances import StoredCovariances
from misolink.io.runfile.hdf5 import DamagedFileError
from misolink.io.runfile.reading import check_rest
from misolink.link.datasets import measured
from misolink.link.measurement import Link
from misolink.link.mmse import Lmmse, MmseSic
from misolink.metrics.spec import CurveSpec
from misolink.results.replay import built_in_code, stored_link, stream_codes
from misolink.results.run import open_run
from misolink.results.trace import Trace

# An audit runs nothing that the file names, so it can repeat only the framework's own receivers.
RECEIVERS = {"lmmse": Lmmse(), "mmse-sic": MmseSic()}
TOLERANCE = 1e-9


class _Findings(NamedTuple):
    problems: list[str]
    traces: int
    frames: int
    unrepeated: list[str]  # receivers whose SINRs, estimates and rates have only checksums


class Audit(_Findings):
    """What `verify` found: the first problem of each trace, and what it could check.

    Attributes:
        compared: the names of the points whose summary was compared with their trace.
        uncompared: those of the other points, whose frames were not all traced.
    """

    # These are not fields, as the tuple has four.
    compared: tuple[str, ...] = ()
    uncompared: tuple[str, ...] = ()


class _Check(NamedTuple):
    dataset: str
    claim: str
    wrong: Array  # with the dataset's axes, frame last


def verify(path: str | os.PathLike[str]) -> Audit:
    """Recompute x from the symbols, y from h, x and n, and each stored per-frame metric.

    With a code, the messages are encoded again and the decisions held against the block errors.
    Nothing is decoded again, since a word near the threshold may end otherwise on another machine.
    A trace that holds all frames of its point is also summed, and compared with the stored summary.

    >>> import misolink as ml
    >>> simulator = ml.Simulator(ml.ExponentialChannel(2, 0.5), "amat", seed=1)
    >>> trace = simulator.run(20, 500, modulation="qpsk", out="example.h5", force=True).trace()
    >>> verify("example.h5")
    Audit(problems=[], traces=1, frames=500, unrepeated=[])
    """
    try:
        results = open_run(path)
    except DamagedFileError as error:
        return Audit([str(error)], 0, 0, [])
    problems = [f"{t.point.name}: {found}" for t in results.traces if (found := _problem(t))]
    try:
        check_rest(path)
    except DamagedFileError as error:
        problems.append(str(error))
    unrepeated = sorted({trace.point.receiver for trace in results.traces} - set(RECEIVERS))
    audit = Audit(problems, len(results.traces), sum(map(len, results.traces)), unrepeated)
    whole = {trace.point for trace in results.traces if _holds_all_frames(trace)}
    audit.compared = tuple(point.name for point in results.points if point in whole)
    audit.uncompared = tuple(point.name for point in results.points if point not in whole)
    return audit


def _holds_all_frames(trace: Trace) -> bool:
    return len(trace) == int(trace.point.curve.frames[trace.point.index].sum())


def _problem(trace: Trace) -> str | None:
    start = 0
    recount = None
    if _holds_all_frames(trace):
        recount = Recount(trace.point, repeatable=trace.point.receiver in RECEIVERS)
    try:
        covariances = trace.store.covariances()
        covariances.check()
        for block in trace.store.blocks():
            found = _first_disagreement(trace, block, covariances, start, recount)
            if altered := block.altered():
                span = f"frames {start} to {start + block.sizes[0] - 1}"
                checksum = f"the checksum of {', '.join(altered)} fails in {span}"
                found = f"{found}; {checksum}" if found else checksum
            if found:
                return found
            start += block.sizes[0]
    except DamagedFileError as error:
        return str(error)
    return recount.disagreement() if recount else None


def _first_disagreement(
    trace: Trace, block: Block, covariances: StoredCovariances, start: int, recount: Recount | None
) -> str | None:
    """Check a block against its equations, and add it to `recount` if they hold."""
    setup, failed = trace.point.setup, []
    try:
        link = stored_link(trace.point, RECEIVERS.get(setup.receiver, Lmmse()), block, covariances)
        with np.errstate(all="ignore"):
            for check in chain(
                _checks(link, block, setup.receiver in RECEIVERS), _code_checks(setup, link, block)
            ):
                if check.wrong.any():
                    failed.append((np.argwhere(np.moveaxis(check.wrong, -1, 0))[0].tolist(), check))
            if recount and not failed:
                recount.add(link, block)
        link.close()
    except (ValueError, IndexError) as error:
        if not failed:
            return f"the block from frame {start} cannot be recomputed ({error})"
    if not failed:
        return None
    (frame, *indices), check = min(failed, key=lambda pair: pair[0][0])
    names = {"user": setup.layout.user_names, "stream": setup.layout.stream_names}
    axes = zip(PER_FRAME[check.dataset][0], indices, strict=True)
    place = "".join(f", {axis} {names[axis][i] if axis in names else i}" for axis, i in axes)
    return f"frame {start + frame}{place}: {check.claim}"


def _checks(link: Link, block: Block, repeatable: bool) -> Iterator[_Check]:
    def check(name: str, claim: str, expected: Array, scale: Array | float = 0) -> _Check:
        allowed = TOLERANCE * (abs(expected) + scale)
        stored = block.frames_last(name)
        absent = np.isnan(stored) & np.isnan(expected) & (name == "layer_rates")
        return _Check(name, claim, ~(absent | (abs(stored - 1.0 * expected) <= allowed)))

    x, active = block.frames_last("transmitted"), link.sent.active
    formed = link.sent.signal(link.payload.all_symbols)
    size = abs(formed).max(axis=(0, 1))
    yield check("transmitted", "x is not what the symbols and coefficients give", formed, size)
    paths = link.channel.conj() * x[:, None]
    y = paths.sum(axis=2) + link.payload.noise
    yield check("received", "y is not h^H x + n", y, abs(paths).sum(axis=2) + 1)
    yield check("power", "the power is not that of the coefficients", link.power)
    yield check("active", "the stream's activity is not that of the coefficients", 1.0 * active)
    if repeatable and link.layout.commons:
        yield check(
            "layer_rates", "the rate is not the receiver's", measured(link, "layer_rates"), 1e3
        )
    if repeatable and "user_rates" in block.arrays:
        yield check("user_rates", "the rate is not the receiver's", link.user_rates, 1e3)
    for prefix in ("", "common_") if link.layout.common_streams else ("",):
        if repeatable:
            rates, sinr, estimates = (f"{prefix}{name}" for name in ("rates", "sinr", "estimates"))
            level = measured(link, sinr)
            # Beside a deep null the weights cancel, and another machine may round them otherwise.
            slack = 1e3 * (1 + np.sqrt(ratio(1, level)))
            yield check(rates, "the rate is not the receiver's", measured(link, rates), 1e3)
            yield check(sinr, "the SINR is not the receiver's", level, 1e3 * level + 1)
            yield check(
                estimates, "the estimate is not the receiver's", measured(link, estimates), slack
            )
        if link.qam and (labels := link.payload.labels) is not None:
            if not prefix:
                mapped = link.qam.points[labels] * active
                yield check("symbols", "the symbol is not the one that its bits map to", mapped)
            rows = (link.layout.common, None) if prefix else slice(None)
            wrong = link.qam.decide(block.frames_last(f"{prefix}estimates")) ^ labels[rows]
            claim = "the error count is not that of the estimate"
            counted = active[rows] & _decodes(link) if prefix else active
            yield check(f"{prefix}bit_errors", claim, BIT_COUNT.take(wrong) * counted)


def _decodes(link: Link) -> Array:
    """Whether a user decodes a common stream, shape (common streams, users, 1)."""
    decodes = np.zeros((len(link.layout.stream_names), link.layout.users, 1), bool)
    for step in link.schedule.common:
        decodes[step.streams, step.user] = True
    return decodes[link.layout.common]


def _code_checks(setup: CurveSpec, link: Link, block: Block) -> Iterator[_Check]:
    if link.codewords is None or (labels := link.payload.labels) is None:
        return
    symbols, active = link.payload.symbols, link.sent.active
    mapped, encoded = np.zeros_like(symbols), labels.copy()
    code, (length, mcs, sent_messages, _) = built_in_code(setup), link.codewords
    codes = stream_codes(code, length, mcs) if code else [None] * len(labels)
    for stream, bits in enumerate(mcs[:, 0].tolist()):
        if bits:
            mapped[stream] = Qam(bits).points[labels[stream]] * active[stream]
        if own := codes[stream]:
            encoded[stream] = own.labels(sent_messages[stream]) * active[stream]
    claim = "the symbol is not the one that its bits map to"
    yield _Check("symbols", claim, ~(abs(symbols - mapped) <= TOLERANCE))
    yield _Check("symbols", "the bits are not the codeword of the message", encoded != labels)
    messages = block.frames_last("messages")
    for prefix in ("", "common_") if link.layout.common_streams else ("",):
        sent = messages[link.layout.common, None] if prefix else messages
        differ = (block.frames_last(f"{prefix}decisions") != sent).any(axis=-2)
        differ &= _decodes(link) if prefix else True
        lost = differ.reshape(*differ.shape[:-1], -1, length).any(axis=-1)
        lost = lost.repeat(length, axis=-1)
        if setup.corrected:  # a codeword that is not sent is not lost
            lost &= link.sent_words[link.layout.common, None] if prefix else link.sent_words
        wrong = block.frames_last(f"{prefix}block_errors") != lost
        yield _Check(f"{prefix}block_errors", "the block error is not that of the decision", wrong)
