"""Codewords in a trace, whose datasets have a row for each frame.

A message lies in the frames of its codeword, in order, with zeros after its last bit.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from misolink.arrays import Array
from misolink.coding.bicm import Bicm
from misolink.coding.ldpc import LdpcCode
from misolink.coding.qam import Qam
from misolink.components.code import Code
from misolink.io.runfile.blocks import Block, bit_places
from misolink.link.codewords import CodedLink, ReceivedWords
from misolink.metrics.curve import CurveSpec


def coded_arrays(setup: CurveSpec, link: CodedLink) -> dict[str, Array]:
    """The datasets that a code adds to a trace, frames last."""
    layout, places = link.layout, bit_places(setup)
    decisions = _spread(link.decisions, link.symbols, places)
    errors = link.block_errors.repeat(link.symbols, axis=1)
    arrays = {"messages": _spread(link.messages, link.symbols, places)}
    if not layout.common_streams:
        return arrays | {"decisions": decisions, "block_errors": errors}
    by_user, failed, private = link.per_user(decisions), link.per_user(errors), layout.common.start
    first_to_fail = np.take_along_axis(by_user, failed.argmax(axis=1)[:, None, None], axis=1)
    return arrays | {
        "decisions": np.concatenate([decisions[:private], first_to_fail[:, 0]]),
        "block_errors": np.concatenate([errors[:private], failed.any(axis=1)]),
        "common_decisions": by_user,
        "common_block_errors": failed,
    }


def stored_messages(block: Block, symbols: int, mcs: Array) -> list[Array]:
    """Each stream's, shape (words, message bits)."""
    stored = block.arrays["messages"].swapaxes(0, 1)
    return [_gathered(bits, symbols, k) for bits, k in zip(stored, mcs[:, 1], strict=True)]


def stored_decisions(
    block: Block, setup: CurveSpec, mcs: Array, words: Sequence[ReceivedWords]
) -> list[Array]:
    """What the decoders made of these words in the run."""
    common, decided = setup.layout.common, []
    for stream, user, _, _ in words:
        bits = block.arrays["decisions"][:, stream]
        if stream in common:
            bits = block.arrays["common_decisions"][:, common.index(stream), user]
        decided.append(_gathered(bits, setup.code_symbols, mcs[stream, 1]))
    return decided


def built_in_options(code: Code | None) -> dict[str, Any]:
    """What `built_in_code` needs; nothing for a user's code."""
    return {"iterations": code.iterations} if type(code) is LdpcCode else {}


def built_in_code(setup: CurveSpec) -> Code | None:
    """The run's code, if it is the framework's own. Reading a file runs nobody else's."""
    return LdpcCode(**setup.code_options) if setup.code_options else None


def stream_codes(code: Code, symbols: int, mcs: Array) -> list[Bicm | None]:
    """Each stream's code and QAM; None if it is off."""
    sizes = [(bits, k) for bits, k in mcs.tolist()]
    codes = {(bits, k): Bicm(code, bits, k, symbols) for bits, k in set(sizes) if k}
    return [codes.get(size) for size in sizes]


def decoder_llr(block: Block, mcs: Array, places: int) -> Array:
    """The LLRs of the stored estimates, shape (streams, frames, places)."""
    estimates, sinr = block.frames_last("estimates"), block.frames_last("sinr")
    llr = np.zeros((*sinr.shape, places))
    for stream, bits in enumerate(mcs[:, 0].tolist()):
        if bits:
            llr[stream, :, :bits] = Qam(bits).llr(estimates[stream], sinr[stream])
    return llr


def _spread(messages: Sequence[Array], symbols: int, places: int) -> Array:
    """Shape (rows, places, frames), from each row's (words, message bits)."""
    padded = [np.pad(bits, [(0, 0), (0, symbols * places - bits.shape[1])]) for bits in messages]
    return np.reshape(padded, (len(messages), -1, places)).swapaxes(1, 2)


def _gathered(bits: Array, symbols: int, k: int) -> Array:
    """Shape (words, k), from (frames, places)."""
    return bits.reshape(len(bits) // symbols, -1)[:, :k]
