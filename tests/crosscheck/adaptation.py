"""The laws of link adaptation, which need runs of many codewords."""

import numpy as np
from scipy.stats import binom

from crosscheck.features import has
from crosscheck.laws import FALSE_ALARM, LONG_WORDS
from crosscheck.scenario import ADAPTATION_FRAMES, without

MANY_WORDS = 2000
SUSPICIOUS = 0.15  # a long run that is less likely than this is repeated with many more words
GROSS_MISS = 2  # no mark excuses a BLER of so many times the target
LOW_MCS = {"modulation": "qpsk", "rate": 3 / 16}  # the lowest for so short a word


def bler_target_is_met(evidence):
    """The BLER meets its target, or misses it narrowly and is marked."""
    target = evidence.settings.get("target_bler")
    if target is None or not _sends(evidence):
        return
    # The choice of an MCS rests on a finite sample too.
    allowed = target + 2 * np.sqrt(target * (1 - target) / ADAPTATION_FRAMES)

    def chance(point):
        is_marked = "target_bler not met" in point.marks
        if is_marked and has(evidence.settings["channel"], "recorded"):
            return 1  # its few training words may be unlike the rest
        highest = GROSS_MISS * allowed if is_marked else allowed
        return binom.sf(point.bler.errors - 1, point.bler.trials, highest).min()

    for bler in _beyond_chance(evidence, evidence.settings, chance):
        yield f"{bler.errors} of {bler.trials} codewords are lost, for a target of {target}"


def adaptation_sends(evidence):
    """Adaptation does not turn every stream off where a fixed MCS would clearly do."""
    if evidence.settings["modulation"] != "adaptive" or _sends(evidence):
        return
    enough = evidence.settings.get("target_bler", 0.5) / 2

    def chance(point):
        return binom.cdf(point.bler.errors, point.bler.trials, enough).min()

    fixed = without(evidence.settings, {"target_bler"}) | LOW_MCS
    for bler in _beyond_chance(evidence, fixed, chance):
        yield f"nothing is sent, but a fixed MCS loses only {bler.errors} of {bler.trials} words"


def _sends(evidence):
    return any(figures.geometry.message_bits.any() for figures in evidence.figures)


def _beyond_chance(evidence, settings, chance):
    """Yield the BLER of a long run, if `chance(point)` is too small for a law that holds."""
    point = evidence.run(LONG_WORDS, settings)
    is_endless = not has(settings["channel"], "recorded")
    if is_endless and chance(point) < SUSPICIOUS:
        point = evidence.run(MANY_WORDS, settings)
    if chance(point) < FALSE_ALARM:
        yield point.bler


ADAPTATION_LAWS = [bler_target_is_met, adaptation_sends]
