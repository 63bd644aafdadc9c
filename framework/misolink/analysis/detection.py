"""Detecting again from a stored trace."""

from collections.abc import Iterator

import attrs
import numpy as np

from misolink.arrays import Array
from misolink.components.code import Code
from misolink.components.component import Spec
from misolink.components.fitted import check_fit
from misolink.components.receiver import Receiver
from misolink.components.registry import resolve, short_name
from misolink.errors import InputError
from misolink.io.runfile.blocks import bit_places, frame_shapes
from misolink.link.datasets import measured
from misolink.link.measurement import Link
from misolink.metrics.curve import Curve, Designed
from misolink.metrics.spec import METRICS, CurveSpec
from misolink.metrics.tally import tally
from misolink.results.point import Point
from misolink.results.replay import built_in_code, stored_link, stream_codes
from misolink.results.trace import Trace


def redetect(trace: Trace, receiver: Spec[Receiver], code: Spec[Code] | None = None) -> Point:
    """What another receiver makes of the traced samples, with the SINR, EVM and BICM rate.

    Args:
        receiver: a `Receiver` or its short name.
        code: for a coded trace, what decodes it; by default the run's `LdpcCode`. A user's code
            must be given again. Each stream keeps its modulation and rate.

    >>> import misolink as ml
    >>> simulator = ml.Simulator(ml.ExponentialChannel(2, 0.5), "amat", seed=1)
    >>> trace = simulator.run(20, 500, modulation="qpsk", out="example.h5", force=True).trace()
    >>> redetect(trace, "lmmse").sum_rate < trace.point.sum_rate
    True
    """
    chosen, setup = _fitted(trace, receiver)
    point, curve = trace.point, Curve.empty(setup, (trace.point.snr_db,))
    for geometry, link in _links(trace, chosen, code):
        mcs = link.codewords.mcs if link.codewords else None
        settles = point.curve.settles[point.index, geometry]
        curve.set_design(0, geometry, Designed(link.design, settles, mcs))
        curve.add(0, geometry, tally(setup, link, int(curve.frames[0, geometry])))
    curve.stopped[0] = "frames"
    return Point(curve, 0)


def redetect_blocks(
    trace: Trace, receiver: Spec[Receiver], code: Spec[Code] | None = None
) -> Iterator[dict[str, Array]]:
    """Another receiver's `estimates`, `sinr`, `rates` and, with QAM, `bit_errors`, block by block.

    The arrays have the shapes of the trace's datasets, frame axis first. A code adds `decisions`
    and `block_errors`, and common streams the same names with `common_` before them.

    >>> import misolink as ml
    >>> simulator = ml.Simulator(ml.ExponentialChannel(2, 0.5), "amat", seed=1)
    >>> trace = simulator.run(20, 500, modulation="qpsk", out="example.h5", force=True).trace()
    >>> next(redetect_blocks(trace, "lmmse"))["sinr"].shape
    (500, 4)
    """
    chosen, setup = _fitted(trace, receiver)
    kinds = ("estimates", "sinr", "rates", "layer_rates", "bit_errors", "decisions", "block_errors")
    names = [name for name in frame_shapes(setup) if name.removeprefix("common_") in kinds]
    for _, link in _links(trace, chosen, code):
        yield {n: np.moveaxis(measured(link, n, bit_places(setup)), -1, 0) for n in names}


def _fitted(trace: Trace, given: Spec[Receiver]) -> tuple[Receiver, CurveSpec]:
    receiver = resolve("receiver", Receiver, given)
    name = short_name(receiver)
    check_fit(receiver, trace.point.layout, trace.point.scheme)
    metrics = [metric for metric in METRICS if trace.point.setup.bits or metric != "bicm"]
    changes = {"receiver": name, "achievable": receiver.achievable, "metrics": metrics}
    return receiver, attrs.evolve(trace.point.setup, corrected=True, own_metrics=(), **changes)


def _links(
    trace: Trace, receiver: Receiver, given: Spec[Code] | None
) -> Iterator[tuple[int, Link]]:
    setup = trace.point.setup
    covariances = trace.store.covariances()
    code = built_in_code(setup) if given is None else resolve("code", Code, given)
    if setup.code and code is None:
        raise InputError(f"the run used the code {setup.code}; to decode again, give it as `code`")
    if code is not None and not setup.code:
        raise InputError("the run had no code, so there is nothing to decode; leave out `code`")
    for block in trace.store.intact():
        link = stored_link(trace.point, receiver, block, covariances, code, as_stored=False)
        if code is not None:
            _check_codewords(link, code, setup.code)
        yield block.geometry, link
        link.close()


def _check_codewords(link: Link, code: Code, used: str) -> None:
    assert link.payload.labels is not None and link.codewords is not None
    symbols, mcs, messages, _ = link.codewords
    codes = stream_codes(code, symbols, mcs)
    streams = zip(codes, messages, link.payload.labels, link.sent.active, strict=True)
    if any(own and (own.labels(bits) * on != sent).any() for own, bits, sent, on in streams):
        raise InputError(f"{code!r} does not give the codewords that were sent, with {used}")
