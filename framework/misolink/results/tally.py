"""One block's per-frame values, summed."""

import numpy as np

from misolink.receivers.link import Link
from misolink.results.curve import Setup, Tally


def tally(setup: Setup, link: Link) -> Tally:
    """The sums of `Setup.quantities`, in their order."""
    rows = [link.rates.sum(axis=0, keepdims=True), link.power[None], link.rates]
    rows += [link.rates < target for target in setup.outage]
    if setup.bits:
        errors = link.bit_errors
        rows += [errors.sum(axis=0, keepdims=True), errors, errors > 0]
    rows += [getattr(link, name) for name in setup.metrics]
    values = np.concatenate(rows, dtype=float)
    squares = np.einsum("qf,qf->q", values, values)
    return Tally(link.frames, values.sum(axis=1), squares, link.sent_frames)
