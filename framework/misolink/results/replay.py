"""From a traced block back to its link, to detect again or to audit it."""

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
    """A link that is measured by the rules of formats 1 to 3, to audit what those files hold."""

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
    """The link of a traced block, with the samples that were received then.

    `covariances` are those of all geometries. A coded block is decoded again by `code`; without
    it, the stored decisions stand. With `as_stored`, the rules of the file's format apply.
    """
    setup, design = point.setup, point.design(block.geometry)
    own = covariances[block.geometry]
    mcs = point.curve.mcs[point.index, block.geometry]
    training, estimates = None, []
    if setup.pilot_symbols:
        errors = Estimator(own, setup.pilot_symbols, point.budget).errors
        training = Training(errors, setup.data_share)
        estimates = list(block.frames_last("channel_estimates"))
    payload = _stored_payload(block, setup, mcs)
    kind = FormerLink if as_stored and not setup.corrected else Link
    return kind(
        layout=in_geometry(setup.layout, own, design.order),
        design=design,
        receiver=receiver,
        sent=block.transmission(),
        channel=read_only(block.frames_last("channel")),
        path_gain=largest_gain(own),
        qam=constellation(setup.modulation),
        draw_payload=lambda _: payload,
        codewords=_stored_codewords(block, setup, mcs, code) if setup.code_symbols else None,
        training=training,
        channel_estimates=estimates,
        block_starts=setup.timing.block_starts[setup.layout.history :],
        stored_samples=read_only(block.frames_last("received")),
    )


def _stored_payload(block: Block, setup: CurveSpec, mcs: Array) -> Payload:
    labels = None
    if "bits" in block.arrays:
        unused = np.array(8 - (mcs[:, :1] if setup.code else setup.bits), np.uint8)
        labels = np.packbits(block.frames_last("bits"), axis=1)[:, 0] >> unused
    symbols = block.frames_last("symbols")
    noise_symbols = block.frames_last("noise_symbols") if setup.layout.noise_streams else None
    return Payload(symbols, labels, block.frames_last("noise"), block.quantisation(), noise_symbols)


def _stored_codewords(block: Block, setup: CurveSpec, mcs: Array, code: Code | None) -> Codewords:
    length = setup.code_symbols
    decode = partial(_stored_decisions, block, setup, mcs)
    if code is not None:
        decode = partial(decode_words, stream_codes(code, length, mcs), length)
    stored = zip(block.arrays["messages"].swapaxes(0, 1), mcs[:, 1], strict=True)
    messages = [_gathered(bits, length, k) for bits, k in stored]
    return Codewords(length, mcs, messages, decode)


def built_in_code(setup: CurveSpec) -> Code | None:
    """The run's code, if it is the framework's own. Reading a file runs nobody else's."""
    return LdpcCode(**setup.code_options) if setup.code_options else None


def stream_codes(code: Code, symbols: int, mcs: Array) -> list[Bicm | None]:
    """Each stream's code and QAM; None if it is off."""
    sizes = [(bits, k) for bits, k in mcs.tolist()]
    codes = {(bits, k): Bicm(code, bits, k, symbols) for bits, k in set(sizes) if k}
    return [codes.get(size) for size in sizes]


def _stored_decisions(
    block: Block, setup: CurveSpec, mcs: Array, words: Sequence[ReceivedWords]
) -> list[Array]:
    common, decided = setup.layout.common, []
    for stream, user, _, _ in words:
        bits = block.arrays["decisions"][:, stream]
        if stream in common:
            bits = block.arrays["common_decisions"][:, common.index(stream), user]
        decided.append(_gathered(bits, setup.code_symbols, mcs[stream, 1]))
    return decided


def _gathered(bits: Array, symbols: int, k: int) -> Array:
    """Shape (words, k), from (frames, places)."""
    return bits.reshape(len(bits) // symbols, -1)[:, :k]
