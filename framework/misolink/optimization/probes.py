"""Finding out about a scheme by running it: its units, and whether its power has a mean."""

import itertools

import attrs
import numpy as np

from misolink.arrays import Array, complex_normal, decibels
from misolink.components.context import Context
from misolink.errors import warn
from misolink.signals.csit import Csit
from misolink.signals.layout import Design, stream_powers
from misolink.signals.transmission import Transmission

FAR_DB = 9.5  # of a path gain from 1
MOST_MIXED_GAINS = 8
GROWTH_FRAMES = 26
LEAST_TAIL_FRAMES = 1024  # fewer say nothing of a tail
SETTLING_INDEX = 1.25  # five standard errors of its estimate above 1, where the mean ends


def relay_gains(context: Context, design: Design) -> Array | None:
    """Which powers must go as 1 / path gain, for a shared path loss only to shift the SNR.

    Those are the gains of relays, which send what has passed the channel already. It is None if
    there is no such choice, as the scheme itself depends on the units.
    """
    layout, gain, here = context.layout, context.path_gain, context.transmitter
    is_stream = stream_powers(layout)
    if gain == 1:
        return np.zeros_like(is_stream)
    here = attrs.evolve(here, posterior=lambda report, *_: (report[None], True))  # exact reports
    there = attrs.evolve(
        here, covariances=here.covariances / gain, budget=here.budget * gain, path_gain=1.0
    )
    design = context.completed(design)
    h = context.draw(2 * context.antennas)
    if here.allowance is not None:
        h = h[..., :1]
    sent, gains = here.send(design, Csit(h)), np.flatnonzero(~is_stream)
    choices = [(False,) * len(gains), (True,) * len(gains)]
    if len(gains) <= MOST_MIXED_GAINS:
        choices += itertools.product((False, True), repeat=len(gains))
    for chosen in dict.fromkeys(choices):
        relays = np.zeros_like(is_stream)
        relays[gains] = chosen
        shifted = attrs.evolve(design, powers=design.powers * gain ** (is_stream | relays))
        if sent.equals(there.send(shifted, Csit(h / np.sqrt(gain))), scale=np.sqrt(gain)):
            return relays
    return None


def check_units(context: Context, sets_own_power: bool) -> None:
    """Warn of a scheme that a path loss does more to than shift its SNR, where there is one."""
    if abs(level := float(decibels(context.path_gain))) < FAR_DB:
        return
    design = arbitrary_design(context, np.ones(len(context.layout.power_names)))
    try:
        depends = relay_gains(context, design) is None
        if depends and (sets_own_power or grows_with_budget(context, design)):
            depends = _resends(context.transmitter.send(design, _one_frame(context)))
    except Exception:  # it needs a design of its own; if it is at fault, the run will say so
        return
    if depends:
        warn(
            f"what {context.transmitter.name} sends depends on the channel's units, and the path "
            f"gain is {level:.0f} dB. Divide what was heard by frame.path_gain**0.5 before you "
            "send it again, or bring the gain to 0 dB with gain_db or normalize"
        )


def arbitrary_design(context: Context, powers: Array) -> Design:
    """Make a design with random beams, for a probe that runs before the scheme is designed."""
    shape = context.users, context.antennas, context.layout.beams_per_user
    beams = complex_normal(context.rng, *shape)
    return context.completed(Design(beams / np.linalg.norm(beams, axis=1, keepdims=True), powers))


def _one_frame(context: Context) -> Csit:
    return context.sample(2 * context.antennas).of_frames(slice(1))


def _resends(sent: Transmission) -> bool:
    """Tell whether a later slot or a description carries a symbol with a varying weight."""
    earlier: set[int] = set()
    for slot in sent.slots:
        for term in slot:
            if any(np.ndim(term.weights[stream]) for stream in earlier & term.weights.keys()):
                return True
        earlier.update(stream for term in slot for stream in term.weights)
    return bool(sent.described)


def grows_with_budget(context: Context, design: Design) -> bool:
    """Tell whether the power of a design grows with `frame.budget`, so that the scheme sets it.

    It is tried at the run's budget, and at one so low that no cap applies. Regularised beams that
    are not normalised also grow, but as the square of a low budget, and not at all at a high one.
    """
    sample = context.sample(GROWTH_FRAMES)

    def exponent(budget: float) -> float:
        low = attrs.evolve(context.transmitter, budget=budget / 2).mean_power(design, sample)
        high = attrs.evolve(context.transmitter, budget=budget).mean_power(design, sample)
        return float(np.log2(high / low)) if low > 0 and high > 0 else 0.0

    try:
        with np.errstate(all="ignore"):
            at_low = exponent(1e-4 * min(1, 1 / context.path_gain, context.budget))
            if at_low > 1.5:
                return exponent(1e9 / context.path_gain) > 0.5
            return at_low > 0.25 or exponent(context.budget) > 0.25
    except Exception:  # it need not work at budgets that the run does not have
        return False


def check_rescaling(context: Context, design: Design) -> None:
    """Add a warning to the context if the allocator has undone the scheme's own power control."""
    if context.rescaled_by and grows_with_budget(context, design):
        context.warnings.append(
            f"{context.transmitter.name}.transmit sets its own power from frame.budget, but the "
            f"allocator {context.rescaled_by} rescales it to spend the whole budget "
            'on average. To keep the scheme\'s power, set allocator = "unit"'
        )


def power_settles(context: Context, design: Design) -> bool:
    """Whether the mean of a frame's power is finite, judged by its tail.

    Where P(power > t) falls as t^-a, the mean needs a > 1; channel inversion has a = 1. Small
    samples clear most schemes, and only a doubtful one is run at length. Where the frames are
    limited and too few to tell, the mean counts as finite.
    """

    def powers(frames: int, batch: int) -> Array:
        return context.transmitter.send(design, context.sample(frames, batch)).power

    size = max(2 * context.antennas, min(4096, 65_536 // context.antennas))
    allowance = context.transmitter.allowance
    left = 65 * size if allowance is None else allowance.frames
    if left < min(size, LEAST_TAIL_FRAMES):
        return True
    size = min(size, left)
    first = powers(size, 100)
    if _tail_index(first, size // 64) > 2:
        return True
    batches = min(64, left // size - 1)
    many = [powers(size, 101 + batch) for batch in range(batches)]
    if batches == 64:
        return _tail_index(np.concatenate(many), 400) > SETTLING_INDEX
    pooled = np.concatenate([first, *many])
    return _tail_index(pooled, min(400, len(pooled) // 64)) > SETTLING_INDEX


def _tail_index(values: Array, count: int) -> float:
    """Hill's estimate from the `count` largest values."""
    floor, *_ = top = np.sort(values[values > 0])[-count - 1 :].tolist() or [1.0]
    spread = float(np.mean(np.log(np.array(top) / floor)))
    return 1 / spread if spread > 0 else np.inf
