"""Finding single frames, and laying one out for a person to read."""

from typing import Any

import numpy as np

from misolink.analysis.statistics import user_rates
from misolink.arrays import Array, abs2, decibels
from misolink.parsing import choice, whole
from misolink.results.sheets import table
from misolink.results.trace import Trace


def worst_frames(trace: Trace, count: int = 10, by: str = "rates", **select: Any) -> Array:
    """The numbers of the worst frames, worst first.

    Args:
        by: the lowest summed "rates", common streams included; the lowest "sinr" of any stream; or
            most "bit_errors" or "block_errors".
        select: a `user`, or for all but the rates a `stream`, to look at alone.

    >>> import misolink as ml
    >>> simulator = ml.Simulator(ml.ExponentialChannel(2, 0.5), "amat", seed=1)
    >>> trace = simulator.run(20, 500, modulation="qpsk", out="example.h5", force=True).trace()
    >>> bool(worst_frames(trace, 3)[0] == trace["rates"].sum(axis=1).argmin())
    True
    """
    rankings = ("rates", "sinr", "bit_errors", "block_errors")
    by = choice(by, "ranking", [name for name in rankings if name in trace.datasets])
    count, start = whole(count, "count"), 0
    frames, scores = np.zeros(0, int), np.zeros(0)
    rates = ({by: each} for each in user_rates(trace, **select))
    for block in rates if by == "rates" else trace.blocks(by, "active", **select):
        values = block[by].reshape(len(block[by]), -1).astype(float)
        if by == "sinr":
            score = np.where(block["active"].reshape(values.shape), values, np.inf).min(axis=1)
        else:
            score = values.sum(axis=1) * (1 if by == "rates" else -1)
        frames, scores = np.append(frames, start + np.arange(len(score))), np.append(scores, score)
        kept, start = np.argsort(scores, kind="stable")[:count], start + len(score)
        frames, scores = frames[kept], scores[kept]
    return frames


def describe_frame(trace: Trace, frame: int) -> str:
    """One frame as text: what was sent and heard in each slot, and what became of each stream.

    >>> import misolink as ml
    >>> simulator = ml.Simulator(ml.ExponentialChannel(2, 0.5), "amat", seed=1)
    >>> trace = simulator.run(20, 500, modulation="qpsk", out="example.h5", force=True).trace()
    >>> describe_frame(trace, 7).splitlines()[0]
    'Frame 7 of AMAT at 20 dB, geometry 0'
    """
    frame = whole(frame, "frame", 0, len(trace) - 1)
    block, place = trace.store.block_of(frame)
    data = {name: block.arrays[name][place] for name in trace.datasets}
    layout, columns = trace.point.layout, block.columns()
    lines = [f"Frame {frame} of {trace.point.name}, geometry {data['geometry']}"]
    for slot, x in enumerate(data["transmitted"]):
        lines += ["", f"Slot {slot}: ||x||^2 = {_level(abs2(x).sum())} dB"]
        lines.append(f"  x = {'  '.join(map(_complex, x))}")
        for user, name in enumerate(layout.user_names):
            y, noise = data["received"][slot, user], data["noise"][slot, user]
            heard = zip(layout.all_names, columns[user], strict=True)
            levels = [f"{s} {_level(abs2(col[slot][place]))}" for s, col in heard if slot in col]
            lines.append(f"  {name} receives {_complex(y)}, with noise {_complex(noise)}")
            lines.append(f"    dB over the noise: {', '.join(levels) or 'nothing is sent'}")
    for row in sorted({row for column in columns[0] for row in column if row >= layout.slots}):
        described = zip(layout.all_names, columns[0], strict=True)
        levels = [f"{s} {_level(abs2(col[row][place]))}" for s, col in described if row in col]
        lines += ["", f"Description {row - layout.slots}, dB over its error: {', '.join(levels)}"]
    rates = zip(layout.user_names, data["rates"], strict=True)
    point, bits = trace.point, [trace.point.setup.bits] * len(layout.stream_names)
    if point.setup.code:
        bits = point.curve.mcs[point.index, block.geometry, :, 0].tolist()
    rows = [
        _stream(data, index, name, bits[index]) for index, name in enumerate(layout.stream_names)
    ]
    summary = ", ".join(f"{name} {rate:.3f}" for name, rate in rates)
    kind = "Private rates" if layout.common_streams else "Rates"
    lines += ["", table(rows, ["stream"]), "", f"{kind} in bit/s/Hz: {summary}"]
    if layout.common_streams:
        common = zip(layout.user_names, data["common_rates"], strict=True)
        lines.append(
            f"Could decode in common: {', '.join(f'{k} {rate:.3f}' for k, rate in common)}"
        )
        lines.append("A common stream's row is that of its weakest user.")
    return "\n".join(lines)


def _stream(data: dict[str, Array], index: int, name: str, bits: int) -> dict[str, str]:
    if not data["active"][index]:
        return {"stream": name, "symbol": "silent"}
    row = {"stream": name, "symbol": _complex(data["symbols"][index])}
    row |= {"estimate": _complex(data["estimates"][index]), "SINR dB": _level(data["sinr"][index])}
    if "bits" in data:
        row["bits"] = "".join(map(str, data["bits"][index, :bits]))
    if "bit_errors" in data:
        row["errors"] = str(data["bit_errors"][index])
    if "block_errors" in data:
        row["codeword"] = "lost" if data["block_errors"][index] else "decoded"
    return row


def _complex(value: complex) -> str:
    return f"{value.real:.3g}{value.imag:+.3g}j"


def _level(power: Array | float) -> str:
    return f"{float(decibels(power)):z.1f}"
