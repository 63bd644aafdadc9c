"""Functions that run another receiver on the received samples of a stored trace."""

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
from misolink.link.datasets import dataset_values
from misolink.link.measurement import Link
from misolink.metrics.curve import Curve, Designed
from misolink.metrics.spec import METRICS, CurveSpec
from misolink.metrics.tally import tally
from misolink.results.point import Point
from misolink.results.replay import built_in_code, stored_link, stream_codes
from misolink.results.trace import Trace


def redetect(trace: Trace, receiver: Spec[Receiver], code: Spec[Code] | None = None) -> Point:
    """Run another receiver on a trace's received samples, and return its results as a `Point`.

    The results include the SINR, the EVM and, with QAM, the BICM rate.

    Args:
        receiver: a `Receiver` or its short name.
        code: the code that decodes a coded trace; by default the run's `LdpcCode`. A user's own
            code must be given again. Each stream keeps its modulation and rate.

    >>> import misolink as ml
    >>> simulator = ml.Simulator(ml.ExponentialChannel(2, 0.5), "amat", seed=1)
    >>> trace = simulator.run(20, 500, modulation="qpsk", out="example.h5", force=True).trace()
    >>> redetect(trace, "lmmse").sum_rate < trace.point.sum_rate
    True
    """
    receiver, setup = _prepare_receiver(trace, receiver)
    point = trace.point
    curve = Curve.empty(setup, (point.snr_db,))
    for geometry, link in _replay_links(trace, receiver, code):
        mcs = link.codewords.mcs if link.codewords else None
        settles = point.curve.settles[point.index, geometry]
        curve.set_design(0, geometry, Designed(link.design, settles, mcs))
        first_frame = int(curve.frames[0, geometry])
        curve.add(0, geometry, tally(setup, link, first_frame))
    curve.stopped[0] = "frames"
    return Point(curve, 0)


def redetect_blocks(
    trace: Trace, receiver: Spec[Receiver], code: Spec[Code] | None = None
) -> Iterator[dict[str, Array]]:
    """Run another receiver on a trace, and yield its results for each frame, a block at a time.

    Each block is a dictionary with `estimates`, `sinr`, `rates` and, with QAM, `bit_errors`. The
    arrays have the shapes of the trace's datasets, frame axis first. A code adds `decisions` and
    `block_errors`. Common streams add the same names with the prefix `common_`.

    >>> import misolink as ml
    >>> simulator = ml.Simulator(ml.ExponentialChannel(2, 0.5), "amat", seed=1)
    >>> trace = simulator.run(20, 500, modulation="qpsk", out="example.h5", force=True).trace()
    >>> next(redetect_blocks(trace, "lmmse"))["sinr"].shape
    (500, 4)
    """
    receiver, setup = _prepare_receiver(trace, receiver)
    kinds = ("estimates", "sinr", "rates", "layer_rates", "bit_errors", "decisions", "block_errors")
    names = [name for name in frame_shapes(setup) if name.removeprefix("common_") in kinds]
    for _, link in _replay_links(trace, receiver, code):
        block = {}
        for name in names:
            values = dataset_values(link, name, bit_places(setup))
            block[name] = np.moveaxis(values, -1, 0)
        yield block


def _prepare_receiver(trace: Trace, given: Spec[Receiver]) -> tuple[Receiver, CurveSpec]:
    """Build a receiver that must fit the trace's scheme, and return it with its curve's setup."""
    receiver = resolve("receiver", Receiver, given)
    name = short_name(receiver)
    check_fit(receiver, trace.point.layout, trace.point.scheme)
    metrics = list(METRICS)
    if not trace.point.setup.bits:
        metrics.remove("bicm")
    changes = {"receiver": name, "achievable": receiver.achievable, "metrics": metrics}
    return receiver, attrs.evolve(trace.point.setup, corrected=True, own_metrics=(), **changes)


def _replay_links(
    trace: Trace, receiver: Receiver, given: Spec[Code] | None
) -> Iterator[tuple[int, Link]]:
    """Yield each block of a trace as its geometry's number and a link that uses `receiver`.

    `given` is the caller's code for a coded trace, or None for the run's built-in one.
    """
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
    """Refuse a code that does not encode the stored messages into the codewords that were sent.

    `used` is the name of the run's code, for the error message.
    """
    codewords = link.codewords
    assert link.payload.labels is not None and codewords is not None
    codes = stream_codes(code, codewords.symbols, codewords.mcs)
    streams = zip(codes, codewords.messages, link.payload.labels, link.sent.active, strict=True)
    for stream_code, messages, sent, active in streams:
        if stream_code and (stream_code.labels(messages) * active != sent).any():
            raise InputError(f"{code!r} does not give the codewords that were sent, with {used}")
