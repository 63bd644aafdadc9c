"""Trial runs of a scheme, to learn how its power depends on the path gain and on the budget."""

import itertools

import attrs
import numpy as np

from misolink.arrays import Array, complex_normal, decibels
from misolink.components.context import Context
from misolink.errors import warn
from misolink.signals.csit import Csit
from misolink.signals.layout import Design, stream_powers
from misolink.signals.transmission import Transmission

FAR_DB = 9.5  # how far the path gain must be from 0 dB for a scheme's units to matter
MOST_MIXED_GAINS = 8  # with more gains than this, only "all are relays" and "none is" are tried
GROWTH_FRAMES = 26  # the sample on which the power is compared between budgets

# How `power_has_finite_mean` judges the tail of the power.
TAIL_BATCH = 100  # the first batch of design channels that it uses
LONG_RUN_BATCHES = 64
LEAST_TAIL_FRAMES = 1024  # fewer frames say nothing about the tail
FRAMES_PER_TAIL_VALUE = 64
MOST_TAIL_VALUES = 400
CLEARLY_FINITE_INDEX = 2
FINITE_MEAN_INDEX = 1.25  # five standard errors of the estimate above 1, where the mean diverges


def relay_gains(context: Context, design: Design) -> Array | None:
    """Find which of a scheme's powers are the gains of relays.

    A relay resends what has already passed the channel. Its gain must therefore go as 1 / path
    gain, if a path loss that all users share is only to shift the SNR. The scheme is run on the
    real channel and on one with a path gain of 1, until a choice of relays makes the two agree.

    Returns:
        A mask over `power_names`, or None if no choice works because the scheme itself depends on
        the channel's units.
    """
    path_gain = context.path_gain
    is_stream = stream_powers(context.layout)
    if path_gain == 1:
        return np.zeros_like(is_stream)
    # The probe takes the reports to be exact.
    actual = attrs.evolve(context.transmitter, posterior=lambda report, *_: (report[None], True))
    normalized = attrs.evolve(
        actual,
        covariances=actual.covariances / path_gain,
        budget=actual.budget * path_gain,
        path_gain=1.0,
    )
    design = context.completed(design)
    h = context.draw(2 * context.antennas)
    if actual.allowance is not None:
        h = h[..., :1]
    sent = actual.send(design, Csit(h))
    gains = np.flatnonzero(~is_stream)
    choices = [(False,) * len(gains), (True,) * len(gains)]
    if len(gains) <= MOST_MIXED_GAINS:
        choices += itertools.product((False, True), repeat=len(gains))
    for chosen in dict.fromkeys(choices):
        relays = np.zeros_like(is_stream)
        relays[gains] = chosen
        shifted = attrs.evolve(design, powers=design.powers * path_gain ** (is_stream | relays))
        sent_normalized = normalized.send(shifted, Csit(h / np.sqrt(path_gain)))
        if sent.equals(sent_normalized, scale=np.sqrt(path_gain)):
            return relays
    return None


def check_units(context: Context, sets_own_power: bool) -> None:
    """Warn if the path gain is far from 0 dB and what the scheme sends depends on its units.

    A path loss that all users share should only shift the SNR. A scheme that sets its own power is
    warned of only if it also resends signals.
    """
    level = float(decibels(context.path_gain))
    if abs(level) < FAR_DB:
        return
    design = arbitrary_design(context, np.ones(len(context.layout.power_names)))
    try:
        depends = relay_gains(context, design) is None
        if depends and (sets_own_power or grows_with_budget(context, design)):
            depends = _resends(context.transmitter.send(design, _one_frame(context)))
    except Exception:  # the scheme may need its own design; the run will report any real fault
        return
    if depends:
        warn(
            f"what {context.transmitter.name} sends depends on the channel's units, and the path "
            f"gain is {level:.0f} dB. Divide what was heard by frame.path_gain**0.5 before you "
            "send it again, or bring the gain to 0 dB with gain_db or normalize"
        )


def arbitrary_design(context: Context, powers: Array) -> Design:
    """Make a design with random beams, for trying out a scheme that is not yet designed."""
    beams_per_user = context.layout.beams_per_user
    beams = complex_normal(context.rng, context.users, context.antennas, beams_per_user)
    return context.completed(Design(beams / np.linalg.norm(beams, axis=1, keepdims=True), powers))


def _one_frame(context: Context) -> Csit:
    return context.sample(2 * context.antennas).of_frames(slice(1))


def _resends(sent: Transmission) -> bool:
    """Tell whether a scheme relays: it multicasts, or resends a symbol with a varying weight."""
    earlier: set[int] = set()
    for slot in sent.slots:
        for term in slot:
            if any(np.ndim(term.weights[stream]) for stream in earlier & term.weights.keys()):
                return True
        for term in slot:
            earlier.update(term.weights)
    return bool(sent.described)


def grows_with_budget(context: Context, design: Design) -> bool:
    """Tell whether the scheme sets its own power, so that it grows with `frame.budget`.

    The scheme is tried at the run's budget, and at one so low that no cap applies. The power of
    regularised beams that are not normalised also grows, but as the square of a low budget, and
    not at all at a high one.
    """
    sample = context.sample(GROWTH_FRAMES)

    def exponent(budget: float) -> float:
        """Return the exponent a in power ~ budget^a, between half this budget and the whole."""
        low = attrs.evolve(context.transmitter, budget=budget / 2).mean_power(design, sample)
        high = attrs.evolve(context.transmitter, budget=budget).mean_power(design, sample)
        return float(np.log2(high / low)) if low > 0 and high > 0 else 0.0

    try:
        with np.errstate(all="ignore"):
            at_low = exponent(1e-4 * min(1, 1 / context.path_gain, context.budget))
            if at_low > 1.5:
                return exponent(1e9 / context.path_gain) > 0.5
            return at_low > 0.25 or exponent(context.budget) > 0.25
    except Exception:  # the scheme need not work at budgets that the run does not have
        return False


def check_rescaling(context: Context, design: Design) -> None:
    """Add a warning to the context if the allocator has undone the scheme's own power control."""
    if context.rescaled_by and grows_with_budget(context, design):
        context.warnings.append(
            f"{context.transmitter.name}.transmit sets its own power from frame.budget, but the "
            f"allocator {context.rescaled_by} rescales it to spend the whole budget "
            'on average. To keep the scheme\'s power, set allocator = "unit"'
        )


def power_has_finite_mean(context: Context, design: Design) -> bool:
    """Tell whether the power of a frame has a finite mean, judging by the tail of its distribution.

    Where P(power > t) falls as t^-a, the mean needs a > 1; channel inversion has a = 1. Small
    samples clear most schemes, and only a doubtful one is run at length. Where the frames are
    limited and too few to tell, the mean counts as finite.
    """

    def powers(frames: int, batch: int) -> Array:
        return context.transmitter.send(design, context.sample(frames, TAIL_BATCH + batch)).power

    size = max(2 * context.antennas, min(4096, 65_536 // context.antennas))
    allowance = context.transmitter.allowance
    allowed = (1 + LONG_RUN_BATCHES) * size if allowance is None else allowance.frames
    if allowed < min(size, LEAST_TAIL_FRAMES):
        return True
    size = min(size, allowed)
    first = powers(size, 0)
    if _tail_index(first, size // FRAMES_PER_TAIL_VALUE) > CLEARLY_FINITE_INDEX:
        return True
    batches = min(LONG_RUN_BATCHES, allowed // size - 1)
    long_run = [powers(size, 1 + batch) for batch in range(batches)]
    if batches == LONG_RUN_BATCHES:
        return _tail_index(np.concatenate(long_run), MOST_TAIL_VALUES) > FINITE_MEAN_INDEX
    pooled = np.concatenate([first, *long_run])
    tail_values = min(MOST_TAIL_VALUES, len(pooled) // FRAMES_PER_TAIL_VALUE)
    return _tail_index(pooled, tail_values) > FINITE_MEAN_INDEX


def _tail_index(values: Array, count: int) -> float:
    """Estimate the a in P(value > t) ~ t^-a from the `count` largest values.

    This is the estimator of Hill, "A simple general approach to inference about the tail of a
    distribution" (Annals of Statistics, 1975).
    """
    largest = np.sort(values[values > 0])[-count - 1 :]
    if not largest.size:
        return np.inf
    mean_log_excess = float(np.mean(np.log(largest / largest[0])))
    return 1 / mean_log_excess if mean_log_excess > 0 else np.inf
