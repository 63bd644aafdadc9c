"""The audit of a run's file, which checks its traces against the equations and the checksums."""

import os
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from misolink.analysis.recount import Recount
from misolink.arrays import Array, ratio
from misolink.coding.qam import BIT_COUNT, Qam
from misolink.io.runfile.blocks import PER_FRAME, Block
from misolink.io.runfile.covariances import StoredCovariances
from misolink.io.runfile.hdf5 import DamagedFileError
from misolink.io.runfile.reading import check_rest
from misolink.link.datasets import dataset_values
from misolink.link.measurement import Link
from misolink.link.mmse import Lmmse, MmseSic
from misolink.metrics.spec import CurveSpec
from misolink.results.replay import built_in_code, stored_link, stream_codes
from misolink.results.run import open_run
from misolink.results.trace import Trace

# An audit runs nothing that the file names, so it can repeat only the framework's own receivers.
RECEIVERS = {"lmmse": Lmmse(), "mmse-sic": MmseSic()}
TOLERANCE = 1e-9  # A stored value may differ from the recomputed one by this fraction.
RECEIVER_SLACK = 1e3  # A receiver's results get a wider tolerance, as it solves linear systems.

WRONG_RATE = "the rate is not the receiver's"
WRONG_SYMBOL = "the symbol is not the one that its bits map to"


class _Findings(NamedTuple):
    """The tuple behind `Audit`: the problems found, and what could and could not be checked."""

    problems: list[str]
    traces: int
    frames: int
    unrepeated: list[str]


class Audit(_Findings):
    """The result of `verify`: the problems that it found, and how much it could check.

    Attributes:
        problems: a description of the first problem in each trace, and of any other damage.
        traces, frames: the numbers of traces and of frames in the file.
        unrepeated: the receivers that the audit cannot run. Their SINRs, estimates and rates are
            checked by checksums only.
        compared: the names of the points whose summary was compared with their trace.
        uncompared: the names of the other points, whose frames were not all traced.
    """

    # These are plain attributes, so that an audit still unpacks into four values.
    compared: tuple[str, ...] = ()
    uncompared: tuple[str, ...] = ()


class _Check(NamedTuple):
    """The outcome of comparing one dataset of a block with its recomputed values.

    Attributes:
        message: what to report if an entry is wrong.
        wrong: whether each entry is wrong. It has the dataset's axes, with the frame axis last.
    """

    dataset: str
    message: str
    wrong: Array


def verify(path: str | os.PathLike[str]) -> Audit:
    """Check a run's file by recomputing what its traces hold, and report the disagreements.

    It recomputes x from the symbols, y from h, x and n, and each stored per-frame metric. With a
    code, it encodes the messages again and compares the decisions with the block errors. It decodes
    nothing, since a codeword near the threshold may decode differently on another machine. A trace
    that holds all frames of its point is also summed, and compared with the stored summary.

    >>> import misolink as ml
    >>> simulator = ml.Simulator(ml.ExponentialChannel(2, 0.5), "amat", seed=1)
    >>> trace = simulator.run(20, 500, modulation="qpsk", out="example.h5", force=True).trace()
    >>> verify("example.h5")
    Audit(problems=[], traces=1, frames=500, unrepeated=[])
    """
    try:
        results = open_run(path)
    except DamagedFileError as error:
        return Audit([str(error)], traces=0, frames=0, unrepeated=[])
    problems = []
    for trace in results.traces:
        problem = _first_problem(trace)
        if problem:
            problems.append(f"{trace.point.name}: {problem}")
    try:
        check_rest(path)
    except DamagedFileError as error:
        problems.append(str(error))
    unrepeated = sorted({trace.point.receiver for trace in results.traces} - set(RECEIVERS))
    frames = sum(len(trace) for trace in results.traces)
    audit = Audit(problems, len(results.traces), frames, unrepeated)
    fully_traced = {trace.point for trace in results.traces if _holds_all_frames(trace)}
    audit.compared = tuple(point.name for point in results.points if point in fully_traced)
    audit.uncompared = tuple(point.name for point in results.points if point not in fully_traced)
    return audit


def _holds_all_frames(trace: Trace) -> bool:
    return len(trace) == int(trace.point.curve.frames[trace.point.index].sum())


def _first_problem(trace: Trace) -> str | None:
    """Describe the first problem in a trace, or return None if there is none."""
    start = 0
    recount = None
    if _holds_all_frames(trace):
        recount = Recount(trace.point, repeatable=trace.point.receiver in RECEIVERS)
    try:
        covariances = trace.store.covariances()
        covariances.check()
        for block in trace.store.blocks():
            frames = block.sizes[0]
            problem = _check_block(trace, block, covariances, start, recount)
            altered = block.altered()
            if altered:
                span = f"frames {start} to {start + frames - 1}"
                checksum = f"the checksum of {', '.join(altered)} fails in {span}"
                problem = f"{problem}; {checksum}" if problem else checksum
            if problem:
                return problem
            start += frames
    except DamagedFileError as error:
        return str(error)
    return recount.disagreement() if recount else None


def _check_block(
    trace: Trace, block: Block, covariances: StoredCovariances, start: int, recount: Recount | None
) -> str | None:
    """Describe the first frame of a block that disagrees with the equations, or return None.

    A block that agrees is added to `recount`. `start` is the number of the block's first frame.
    """
    setup = trace.point.setup
    repeatable = setup.receiver in RECEIVERS
    failed = []
    try:
        link = stored_link(trace.point, RECEIVERS.get(setup.receiver, Lmmse()), block, covariances)
        with np.errstate(all="ignore"):
            for check in _all_checks(setup, link, block, repeatable):
                if check.wrong.any():
                    failed.append(check)
            if recount and not failed:
                recount.add(link, block)
        link.close()
    except (ValueError, IndexError) as error:
        if not failed:
            return f"the block from frame {start} cannot be recomputed ({error})"
    if not failed:
        return None
    earliest = min(failed, key=lambda check: _first_wrong_entry(check)[0])
    return _describe_failure(earliest, setup, start)


def _first_wrong_entry(check: _Check) -> list[int]:
    """Return the indices of a failed check's first wrong entry, with that of the frame first."""
    indices: list[int] = np.argwhere(np.moveaxis(check.wrong, -1, 0))[0].tolist()
    return indices


def _describe_failure(check: _Check, setup: CurveSpec, start: int) -> str:
    """Say where a check first fails and why, for a block that begins at the frame `start`."""
    frame, *indices = _first_wrong_entry(check)
    names = {"user": setup.layout.user_names, "stream": setup.layout.stream_names}
    location = f"frame {start + frame}"
    for axis, index in zip(PER_FRAME[check.dataset][0], indices, strict=True):
        label = names[axis][index] if axis in names else index
        location += f", {axis} {label}"
    return f"{location}: {check.message}"


def _all_checks(setup: CurveSpec, link: Link, block: Block, repeatable: bool) -> Iterator[_Check]:
    """Compare each dataset of a stored block with the value that `link` recomputes for it.

    `repeatable` tells whether the link has the run's receiver, whose results can then be checked.
    """
    yield from _signal_checks(link, block)
    if repeatable and link.layout.commons:
        layer_rates = dataset_values(link, "layer_rates")
        yield _compare(block, "layer_rates", WRONG_RATE, layer_rates, RECEIVER_SLACK)
    if repeatable and "user_rates" in block.arrays:
        yield _compare(block, "user_rates", WRONG_RATE, link.user_rates, RECEIVER_SLACK)
    for prefix in _dataset_prefixes(link):
        if repeatable:
            yield from _receiver_checks(link, block, prefix)
        yield from _qam_checks(link, block, prefix)
    yield from _code_checks(setup, link, block)


def _dataset_prefixes(link: Link) -> list[str]:
    """List the prefixes of the receiver's datasets: none, and "common_" for any common streams."""
    return ["", "common_"] if link.layout.common_streams else [""]


def _compare(
    block: Block, dataset: str, message: str, expected: Array, scale: Array | float = 0
) -> _Check:
    """Compare a stored dataset with its expected values, to TOLERANCE * (|expected| + scale)."""
    stored = block.frames_last(dataset)
    agrees = abs(stored - 1.0 * expected) <= TOLERANCE * (abs(expected) + scale)
    if dataset == "layer_rates":
        # NaN marks a layer that a user does not decode.
        agrees |= np.isnan(stored) & np.isnan(expected)
    return _Check(dataset, message, ~agrees)


def _signal_checks(link: Link, block: Block) -> Iterator[_Check]:
    """Check the transmitted and received signals, the power, and which streams are active."""
    x = link.sent.signal(link.payload.all_symbols)
    message = "x is not what the symbols and coefficients give"
    yield _compare(block, "transmitted", message, x, abs(x).max(axis=(0, 1)))
    paths = link.channel.conj() * block.frames_last("transmitted")[:, None]
    y = paths.sum(axis=2) + link.payload.noise
    yield _compare(block, "received", "y is not h^H x + n", y, abs(paths).sum(axis=2) + 1)
    yield _compare(block, "power", "the power is not that of the coefficients", link.power)
    message = "the stream's activity is not that of the coefficients"
    yield _compare(block, "active", message, 1.0 * link.sent.active)


def _receiver_checks(link: Link, block: Block, prefix: str) -> Iterator[_Check]:
    """Check the rates, SINRs and estimates in the datasets whose names begin with `prefix`."""
    sinr = dataset_values(link, f"{prefix}sinr")
    rates = dataset_values(link, f"{prefix}rates")
    yield _compare(block, f"{prefix}rates", WRONG_RATE, rates, RECEIVER_SLACK)
    message = "the SINR is not the receiver's"
    yield _compare(block, f"{prefix}sinr", message, sinr, RECEIVER_SLACK * sinr + 1)
    # At a very low SINR the weights nearly cancel, and another machine may round them differently.
    slack = RECEIVER_SLACK * (1 + np.sqrt(ratio(1, sinr)))
    estimates = dataset_values(link, f"{prefix}estimates")
    message = "the estimate is not the receiver's"
    yield _compare(block, f"{prefix}estimates", message, estimates, slack)


def _qam_checks(link: Link, block: Block, prefix: str) -> Iterator[_Check]:
    """Check the symbols and bit errors of uncoded QAM. `prefix` selects the common streams."""
    labels = link.payload.labels
    if not link.qam or labels is None:
        return
    active = link.sent.active
    if prefix:
        # The datasets of the common streams have an axis for the user who decodes.
        labels = labels[link.layout.common, None]
        active = active[link.layout.common, None] & _decodes(link)
    else:
        yield _compare(block, "symbols", WRONG_SYMBOL, link.qam.points[labels] * active)
    wrong_bits = link.qam.decide(block.frames_last(f"{prefix}estimates")) ^ labels
    message = "the error count is not that of the estimate"
    yield _compare(block, f"{prefix}bit_errors", message, BIT_COUNT.take(wrong_bits) * active)


def _decodes(link: Link) -> Array:
    """Tell whether each user decodes each common stream, shape (common streams, users, 1)."""
    decodes = np.zeros((len(link.layout.stream_names), link.layout.users, 1), bool)
    for step in link.schedule.common:
        decodes[step.streams, step.user] = True
    return decodes[link.layout.common]


def _code_checks(setup: CurveSpec, link: Link, block: Block) -> Iterator[_Check]:
    """Check the symbols, the codewords and the block errors of a coded run."""
    labels = link.payload.labels
    codewords = link.codewords
    if codewords is None or labels is None:
        return
    symbols = link.payload.symbols
    active = link.sent.active
    # A user's own code is not run, so its codewords are taken as they were stored.
    code = built_in_code(setup)
    codes = stream_codes(code, codewords.symbols, codewords.mcs) if code else [None] * len(labels)
    expected_symbols = np.zeros_like(symbols)
    expected_labels = labels.copy()
    for stream, bits in enumerate(codewords.mcs[:, 0].tolist()):
        if bits:
            expected_symbols[stream] = Qam(bits).points[labels[stream]] * active[stream]
        stream_code = codes[stream]
        if stream_code:
            encoded = stream_code.labels(codewords.messages[stream])
            expected_labels[stream] = encoded * active[stream]
    yield _Check("symbols", WRONG_SYMBOL, ~(abs(symbols - expected_symbols) <= TOLERANCE))
    message = "the bits are not the codeword of the message"
    yield _Check("symbols", message, expected_labels != labels)
    for prefix in _dataset_prefixes(link):
        yield _block_error_check(setup, link, block, prefix, codewords.symbols)


def _block_error_check(
    setup: CurveSpec, link: Link, block: Block, prefix: str, length: int
) -> _Check:
    """Check that the block errors mark exactly the codewords whose message was decided wrongly.

    `prefix` is "common_" for the common streams, and `length` is a codeword's number of frames.
    """
    # The datasets of the common streams have an axis for the user who decodes.
    rows = (link.layout.common, None) if prefix else slice(None)
    sent = block.frames_last("messages")[rows]
    differs = (block.frames_last(f"{prefix}decisions") != sent).any(axis=-2)
    if prefix:
        differs &= _decodes(link)
    lost = differs.reshape(*differs.shape[:-1], -1, length).any(axis=-1)
    lost = lost.repeat(length, axis=-1)
    if setup.corrected:
        # A codeword that was never sent does not count as lost.
        lost &= link.sent_words[rows]
    wrong = block.frames_last(f"{prefix}block_errors") != lost
    return _Check(f"{prefix}block_errors", "the block error is not that of the decision", wrong)
