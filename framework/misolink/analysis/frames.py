"""Functions that find the worst frames of a trace, and describe a single frame as text."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from misolink.analysis.statistics import user_rates
from misolink.arrays import Array, abs2, decibels
from misolink.io.runfile.blocks import Block
from misolink.parsing import choice, whole
from misolink.results.sheets import table
from misolink.results.trace import Trace
from misolink.signals.layout import Layout


def worst_frames(trace: Trace, count: int = 10, by: str = "rates", **select: Any) -> Array:
    """Return the numbers of a trace's `count` worst frames, worst first.

    Args:
        by: what makes a frame bad. "rates" ranks by the lowest sum rate, common streams included,
            and "sinr" by the lowest SINR of any stream. "bit_errors" and "block_errors" rank by
            the most errors.
        select: `user=` or `stream=`, to rank by that user or stream alone. The rates have no
            streams.

    >>> import misolink as ml
    >>> simulator = ml.Simulator(ml.ExponentialChannel(2, 0.5), "amat", seed=1)
    >>> trace = simulator.run(20, 500, modulation="qpsk", out="example.h5", force=True).trace()
    >>> bool(worst_frames(trace, 3)[0] == trace["rates"].sum(axis=1).argmin())
    True
    """
    rankings = ("rates", "sinr", "bit_errors", "block_errors")
    by = choice(by, "ranking", [name for name in rankings if name in trace.datasets])
    count = whole(count, "count")
    frames = np.zeros(0, int)
    scores = np.zeros(0)
    start = 0
    for block_scores in _frame_scores(trace, by, select):
        frames = np.append(frames, start + np.arange(len(block_scores)))
        scores = np.append(scores, block_scores)
        start += len(block_scores)
        worst = np.argsort(scores, kind="stable")[:count]
        frames = frames[worst]
        scores = scores[worst]
    return frames


def _frame_scores(trace: Trace, by: str, select: dict[str, Any]) -> Iterator[Array]:
    """Yield a score for each frame, a block at a time. A lower score means a worse frame."""
    if by == "rates":
        for rates in user_rates(trace, **select):
            yield rates.reshape(len(rates), -1).astype(float).sum(axis=1)
        return
    for block in trace.blocks(by, "active", **select):
        values = block[by].reshape(len(block[by]), -1).astype(float)
        if by == "sinr":
            active = block["active"].reshape(values.shape)
            yield np.where(active, values, np.inf).min(axis=1)
        else:
            yield -values.sum(axis=1)


def describe_frame(trace: Trace, frame: int) -> str:
    """Describe one frame as text: each slot's signals, and each stream's symbol and estimate.

    >>> import misolink as ml
    >>> simulator = ml.Simulator(ml.ExponentialChannel(2, 0.5), "amat", seed=1)
    >>> trace = simulator.run(20, 500, modulation="qpsk", out="example.h5", force=True).trace()
    >>> describe_frame(trace, 7).splitlines()[0]
    'Frame 7 of AMAT at 20 dB, geometry 0'
    """
    frame = whole(frame, "frame", 0, len(trace) - 1)
    block, position = trace.store.block_of(frame)
    data = {name: block.arrays[name][position] for name in trace.datasets}
    point = trace.point
    layout = point.layout
    lines = [f"Frame {frame} of {point.name}, geometry {data['geometry']}"]
    lines += _signal_lines(layout, block, position, data)
    if point.setup.code:
        bits = point.curve.mcs[point.index, block.geometry, :, 0].tolist()
    else:
        bits = [point.setup.bits] * len(layout.stream_names)
    rows = []
    for stream, name in enumerate(layout.stream_names):
        rows.append(_stream_row(data, stream, name, bits[stream]))
    lines += ["", table(rows, ["stream"]), ""]
    rates = _format_rates(layout, data["rates"])
    if layout.common_streams:
        lines.append(f"Private rates in bit/s/Hz: {rates}")
        lines.append(f"Could decode in common: {_format_rates(layout, data['common_rates'])}")
        lines.append("A common stream's row is that of its weakest user.")
    else:
        lines.append(f"Rates in bit/s/Hz: {rates}")
    return "\n".join(lines)


def _signal_lines(layout: Layout, block: Block, position: int, data: dict[str, Array]) -> list[str]:
    """Describe what is sent and received in each slot of one frame, and any quantised descriptions.

    `position` is the frame's index in `block`, and `data` holds the frame's value of each dataset.
    """
    columns = block.columns()

    def stream_levels(user: int, row: int) -> str:
        levels = []
        for name, column in zip(layout.all_names, columns[user], strict=True):
            if row in column:
                levels.append(f"{name} {_format_db(abs2(column[row][position]))}")
        return ", ".join(levels)

    lines = []
    for slot, x in enumerate(data["transmitted"]):
        lines += ["", f"Slot {slot}: ||x||^2 = {_format_db(abs2(x).sum())} dB"]
        lines.append(f"  x = {'  '.join(map(_format_complex, x))}")
        for user, name in enumerate(layout.user_names):
            y = _format_complex(data["received"][slot, user])
            noise = _format_complex(data["noise"][slot, user])
            lines.append(f"  {name} receives {y}, with noise {noise}")
            lines.append(f"    dB over the noise: {stream_levels(user, slot) or 'nothing is sent'}")
    # The rows of the effective channel after the slots are descriptions, which all users share.
    rows: set[int] = set()
    for column in columns[0]:
        rows.update(column)
    for row in sorted(rows):
        if row >= layout.slots:
            levels = stream_levels(0, row)
            lines += ["", f"Description {row - layout.slots}, dB over its error: {levels}"]
    return lines


def _stream_row(data: dict[str, Array], stream: int, name: str, bits: int) -> dict[str, str]:
    """Return one stream's row in the table of a frame. `bits` is its number of bits per symbol."""
    if not data["active"][stream]:
        return {"stream": name, "symbol": "silent"}
    row = {
        "stream": name,
        "symbol": _format_complex(data["symbols"][stream]),
        "estimate": _format_complex(data["estimates"][stream]),
        "SINR dB": _format_db(data["sinr"][stream]),
    }
    if "bits" in data:
        row["bits"] = "".join(map(str, data["bits"][stream, :bits]))
    if "bit_errors" in data:
        row["errors"] = str(data["bit_errors"][stream])
    if "block_errors" in data:
        row["codeword"] = "lost" if data["block_errors"][stream] else "decoded"
    return row


def _format_rates(layout: Layout, rates: Array) -> str:
    pairs = zip(layout.user_names, rates, strict=True)
    return ", ".join(f"{name} {rate:.3f}" for name, rate in pairs)


def _format_complex(value: complex) -> str:
    return f"{value.real:.3g}{value.imag:+.3g}j"


def _format_db(power: Array | float) -> str:
    return f"{float(decibels(power)):z.1f}"
