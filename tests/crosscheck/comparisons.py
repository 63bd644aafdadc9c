"""The laws that compare runs. They concern the rates, so these runs have Gaussian inputs."""

from unittest import mock

import numpy as np
from scipy.stats import gamma

import misolink as ml
from crosscheck.components import OneGeometry
from crosscheck.features import PerUser, has, is_uplink
from crosscheck.laws import FALSE_ALARM, STANDARD_ERRORS, standard_error
from crosscheck.scenario import (
    OF_CODE,
    channel_of,
    channel_options,
    for_users,
    searches,
    simulate,
    without,
)
from misolink.link import posterior

FRAMES = 600
FAR_SLOTS = np.r_[0:8, 10**12 - 8 : 10**12]
RECORDED_FRAMES = 3000  # of which a run uses the first, and all give the covariances


class Baseline:
    """A scenario on one geometry, so that its intervals show only the fading."""

    def __init__(self, scenario):
        self.seed = scenario.seed
        self.settings = without(scenario.settings, {"modulation", "outage", "metrics", *OF_CODE})
        self.scheme = self.settings["scheme"]
        self.entry = self.settings["channel"]
        self.point = self.run(self.channel())

    def channel(self, reverse=False, changes=None):
        channel = channel_of(self.settings, reverse, changes=changes)
        return OneGeometry(channel, reverse) if channel.geometries > 1 else channel

    def run(self, channel, settings=None, reverse=False):
        settings = settings or self.settings
        return simulate(settings, channel, self.seed, FRAMES, reverse, trace_frames=0)

    def per_user(self, key, default):
        users = self.settings["users"]
        return np.array(for_users(self.settings.get(key, PerUser([default] * users)), users))

    def breaks_ties(self):
        """Tell whether the scheme ranks users whose order is arbitrary."""
        if has(self.scheme, "ranked") and has(self.entry, "tied"):
            return True
        # Equally strong users on one uplink pilot can have one and the same report.
        shares_a_pilot = is_uplink(self.settings, "current_csit") and self.settings["users"] > 2
        is_scalar = self.settings["antennas"] == 1
        return has(self.scheme, "compares") and shares_a_pilot and is_scalar

    def optimises_once(self):
        """Tell whether one search on the statistics decides the beams or powers of all frames."""
        has_no_reports = has(self.scheme, "predicts") and not _is_time_correlated(self)
        return searches(self.settings) or has_no_reports

    def differences(self, other, order=slice(None)):
        """Describe where another point's users, taken in this order, differ by more than chance.

        A search may find another design that is as good, so only its objective is compared.
        """
        mine = self.point.user_rates
        theirs = other.user_rates[order]
        errors = standard_error(np.hypot(self.point.user_rates_ci95, other.user_rates_ci95[order]))
        gaps = mine - theirs
        if self.optimises_once():
            if "min_rates not met" in self.point.marks + other.marks:
                return  # no design solves the problem
            weights = self.per_user("weights", 1)
            if self.settings.get("objective") == "max-min":
                gaps = np.min(mine / weights) - np.min(theirs / weights)
                errors = np.max(errors / weights)
            elif self.settings.get("objective") == "proportional-fair":
                mean = (mine + theirs) / 2 + 1e-9  # the logarithms, linearised between the two
                gaps = weights @ (gaps / mean)
                errors = weights @ (errors / mean)
            else:
                gaps = weights @ gaps
                errors = weights @ errors  # the users' errors may be correlated
        if np.any(abs(gaps) > STANDARD_ERRORS * errors + 1e-9):
            yield f"the rates {mine.round(3)} become {theirs.round(3)}"


def relabelling_permutes(baseline):
    """Listing the users in reverse reverses their results."""
    scheme = baseline.scheme
    if baseline.settings["users"] == 1 or has(scheme, "roles") or baseline.breaks_ties():
        return
    if has(scheme, "turns") and baseline.entry.no_memory:
        return
    with _posterior_draws_reversed():
        relabelled = baseline.run(baseline.channel(reverse=True), reverse=True)
    yield from baseline.differences(relabelled, slice(None, None, -1))


def _posterior_draws_reversed():
    """Let each user keep the random numbers of its channel samples when the users are reversed.

    All frames share these numbers, so they are part of the design, and no interval covers them.
    """
    draw = posterior._matched_normal
    return mock.patch.object(posterior, "_matched_normal", lambda *sizes: draw(*sizes)[:, ::-1])


def recording_matches_model(baseline):
    """A long recording of a model gives that model's results."""
    if has(baseline.entry, "recorded"):
        twin = baseline.entry.model(**channel_options(baseline.settings))
    elif has(baseline.entry, "recordable") and not baseline.breaks_ties():
        layout = baseline.point.layout
        uses = (layout.history + layout.slots) * baseline.settings["delay"]
        rng = np.random.default_rng(baseline.seed)
        samples = baseline.channel().draw(rng, np.arange(uses), RECORDED_FRAMES)
        twin = ml.RecordedChannel(samples, axes="slot,user,antenna,frame")
    else:
        return
    yield from baseline.differences(baseline.run(twin))


def far_slots_keep_their_power(baseline):
    """A model's channels have their stated power, however far apart the slots are."""
    if has(baseline.entry, "recorded"):
        return
    rng = np.random.default_rng(baseline.seed)
    channel = baseline.channel().geometry(0, rng)
    stated = np.einsum("kmm->k", channel.covariances()).real
    powers = np.sum(abs(channel.draw(rng, FAR_SLOTS, FRAMES)) ** 2, axis=2)
    ratios = powers.mean(axis=(0, 2)) / stated
    # No power varies more than that of one Rayleigh coefficient, whose mean has this distribution.
    low, high = gamma.interval(1 - FALSE_ALARM, FRAMES, scale=1 / FRAMES)
    if not np.all((low < ratios) & (ratios < high)):
        yield f"the users' channels have {ratios.round(3)} times their power"


def options_matter(baseline):
    """A channel or CSI option that applies to the scheme changes its result."""
    changed = {}
    for key in _csi_in_use(baseline):
        changed[key] = baseline.run(baseline.channel(), without(baseline.settings, {key}))
    # With one antenna, these options of the array's shape have nothing to act on.
    idle = {"spacing", "spread_deg"} if baseline.settings["antennas"] == 1 else set()
    for key, value in without(baseline.entry.other, idle).items():
        changed[key] = baseline.run(baseline.channel(changes={key: value}))
    if _memory_applies(baseline):
        changed["memory"] = baseline.run(baseline.channel(changes=baseline.entry.no_memory))
    for key, point in changed.items():
        if np.array_equal(point.user_rates, baseline.point.user_rates):
            yield f"the result does not depend on {key}"


def _memory_applies(baseline):
    if not baseline.entry.no_memory or not has(baseline.scheme, "memory"):
        return False
    settings = baseline.settings
    # With one antenna, a beam formed from an outdated report has no direction to get wrong.
    is_scalar = settings["antennas"] == 1 and baseline.point.layout.slots == 1
    if is_scalar and not (has(baseline.scheme, "compares") and settings["users"] > 1):
        return False
    # A frame starts with a fading block, so the reports from before it gain nothing from blocks.
    return _is_time_correlated(baseline) or baseline.point.layout.slots > 1


def _is_time_correlated(baseline):
    """Tell whether the channel has a memory other than that of fading blocks."""
    no_memory = baseline.entry.no_memory
    return bool(no_memory) and "coherence_slots" not in no_memory


def _csi_in_use(baseline):
    scheme = baseline.scheme
    keys = []
    if has(scheme, "feedback") and (_is_time_correlated(baseline) or not has(scheme, "predicts")):
        keys.append("feedback")
    if has(scheme, "current"):
        keys.append("current_csit")
    if has(scheme, "past"):
        has_arrived = baseline.settings["delay"] == 1
        keys.append("feedback" if has_arrived else "current_csit")
    in_use = [key for key in keys if key in baseline.settings and _can_mislead(baseline, key)]
    if "receiver_csi" in baseline.settings:
        in_use.append("receiver_csi")
    return in_use


def _can_mislead(baseline, report):
    """Tell whether the error of a report must change the rates."""
    settings = baseline.settings
    if settings["antennas"] > 1:
        return True
    # One antenna has no direction to get wrong, and RVQ reports the gain exactly.
    compares_gains = has(baseline.scheme, "compares") and settings["users"] > 1
    return compares_gains and settings[report]["type"] != "rvq"


def floors_are_met(baseline):
    point = baseline.point
    floors = baseline.per_user("min_rates", 0)
    highest = point.user_rates + STANDARD_ERRORS * standard_error(point.user_rates_ci95)
    if floors.any() and "min_rates not met" not in point.marks and (highest < floors).any():
        yield f"the rates {point.user_rates.round(3)} have no mark, under the floors {floors}"


def budget_is_met(baseline):
    point = baseline.point
    lowest = point.power - STANDARD_ERRORS * standard_error(point.power_ci95)
    if lowest > 1.005 * point.budget and not point.over_budget:
        yield f"the power {point.power:.3f} has no mark, under the budget {point.budget:.3f}"


COMPARISONS = [
    relabelling_permutes,
    recording_matches_model,
    far_slots_keep_their_power,
    options_matter,
    floors_are_met,
    budget_is_met,
]
