"""Rebuilding the link of a traced block, in order to detect its symbols again or to audit it."""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from misolink.arrays import Array, largest_gain, read_only
from misolink.coding.bicm import Bicm
from misolink.coding.ldpc import LdpcCode
from misolink.coding.qam import constellation
from misolink.components.code import Code
from misolink.components.receiver import Receiver
from misolink.io.runfile.blocks import Block
from misolink.io.runfile.covariances import StoredCovariances
from misolink.link.chain import Payload
from misolink.link.codewords import Codewords, ReceivedWords, decode_words
from misolink.link.measurement import Link
from misolink.link.outage import FrameRates
from misolink.link.training import Estimator
from misolink.metrics.spec import CurveSpec
from misolink.results.point import Point
from misolink.signals.csit import Training
from misolink.signals.layout import in_geometry


class FormerLink(Link):
    """A link that is measured by the rules of formats 1 to 3, to audit what those files hold.

    Those formats count every user as served and every frame as split. They also count the codewords
    of a stream in frames where it had no power.
    """

    @cached_property
    def served(self) -> Array:
        return np.ones(self.layout.users, bool)

    @cached_property
    def split(self) -> Array:
        return np.ones(self.frames, bool)

    @cached_property
    def sent_words(self) -> Array:
        assert self.codewords is not None
        is_on = (self.sent_frames > 0) & (self.codewords.mcs[:, 1] > 0)
        return np.broadcast_to(is_on[:, None], self.sent.active.shape)

    @cached_property
    def block_errors(self) -> Array:
        return self.undecoded

    def _frame_rates(self) -> FrameRates:
        return FrameRates(self.rates, self.layer_rates)


def stored_link(
    point: Point,
    receiver: Receiver,
    block: Block,
    covariances: StoredCovariances,
    code: Code | None = None,
    *,
    as_stored: bool = True,
) -> Link:
    """Rebuild the link of a traced block, with the samples that were received in the run.

    Args:
        covariances: the covariances of all the run's geometries.
        code: decodes a coded block again. Without it, the stored decisions are used.
        as_stored: whether an old file is measured by the rules of its own format.
    """
    setup = point.setup
    design = point.design(block.geometry)
    block_covariances = covariances[block.geometry]
    mcs = point.curve.mcs[point.index, block.geometry]
    training = None
    estimates = []
    if setup.pilot_symbols:
        errors = Estimator(block_covariances, setup.pilot_symbols, point.budget).errors
        training = Training(errors, setup.data_share)
        estimates = list(block.frames_last("channel_estimates"))
    payload = _stored_payload(block, setup, mcs)
    codewords = None
    if setup.code_symbols:
        codewords = _stored_codewords(block, setup, mcs, code)
    link_class = FormerLink if as_stored and not setup.corrected else Link
    return link_class(
        layout=in_geometry(setup.layout, block_covariances, design.order),
        design=design,
        receiver=receiver,
        sent=block.transmission(),
        channel=read_only(block.frames_last("channel")),
        path_gain=largest_gain(block_covariances),
        qam=constellation(setup.modulation),
        draw_payload=lambda _: payload,
        codewords=codewords,
        training=training,
        channel_estimates=estimates,
        block_starts=setup.timing.block_starts[setup.layout.history :],
        stored_samples=read_only(block.frames_last("received")),
    )


def _stored_payload(block: Block, setup: CurveSpec, mcs: Array) -> Payload:
    """Read a block's symbols, constellation labels and noise."""
    labels = None
    if "bits" in block.arrays:
        bits_per_symbol = mcs[:, :1] if setup.code else setup.bits
        # `packbits` fills each byte from its highest bit, which leaves the lowest ones unused.
        unused_bits = np.array(8 - bits_per_symbol, np.uint8)
        labels = np.packbits(block.frames_last("bits"), axis=1)[:, 0] >> unused_bits
    symbols = block.frames_last("symbols")
    noise_symbols = block.frames_last("noise_symbols") if setup.layout.noise_streams else None
    return Payload(symbols, labels, block.frames_last("noise"), block.quantisation(), noise_symbols)


def _stored_codewords(block: Block, setup: CurveSpec, mcs: Array, code: Code | None) -> Codewords:
    """Read a block's messages. They are decoded by `code`, or else by looking up the decisions."""
    length = setup.code_symbols
    decode = partial(_stored_decisions, block, setup, mcs)
    if code is not None:
        decode = partial(decode_words, stream_codes(code, length, mcs), length)
    messages = []
    for stream, (_, message_bits) in enumerate(mcs):
        messages.append(_as_words(block.arrays["messages"][:, stream], length, message_bits))
    return Codewords(length, mcs, messages, decode)


def built_in_code(setup: CurveSpec) -> Code | None:
    """Return the run's code if it is the built-in LDPC code, and otherwise None.

    A user's own code is not rebuilt, because reading a file must never run foreign code.
    """
    return LdpcCode(**setup.code_options) if setup.code_options else None


def stream_codes(code: Code, symbols: int, mcs: Array) -> list[Bicm | None]:
    """Return the coded modulation of each stream, or None for a stream that is off.

    Args:
        symbols: the length of a codeword in symbols.
        mcs: each stream's bits per symbol and message bits per codeword, shape (streams, 2).
    """
    by_mcs: dict[tuple[int, int], Bicm] = {}
    codes = []
    for bits, message_bits in mcs.tolist():
        if message_bits and (bits, message_bits) not in by_mcs:
            by_mcs[bits, message_bits] = Bicm(code, bits, message_bits, symbols)
        codes.append(by_mcs.get((bits, message_bits)))
    return codes


def _stored_decisions(
    block: Block, setup: CurveSpec, mcs: Array, words: Sequence[ReceivedWords]
) -> list[Array]:
    """Look up the message bits that the run decided on, for each of the received `words`."""
    common = setup.layout.common
    decided = []
    for stream, user, _, _ in words:
        bits = block.arrays["decisions"][:, stream]
        if stream in common:
            bits = block.arrays["common_decisions"][:, common.index(stream), user]
        decided.append(_as_words(bits, setup.code_symbols, mcs[stream, 1]))
    return decided


def _as_words(bits: Array, symbols: int, message_bits: int) -> Array:
    """Regroup a stream's stored bits from shape (frames, bit places) to (words, message_bits)."""
    return bits.reshape(len(bits) // symbols, -1)[:, :message_bits]
