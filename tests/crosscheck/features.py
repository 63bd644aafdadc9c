"""The table of features, and the combinations that have no meaning.

Each value is one line: a name and its settings. `scenario.py` passes a setting to the scheme, the
optimiser, the code or the simulator if it is in one of the sets there, and otherwise to `run`.
A feature's first value is its plainest. A combination that must be refused is a line in `RULES`.
"""

# ruff: noqa: E501  (a line of the table is not wrapped)

from collections.abc import Callable
from typing import NamedTuple

import frames
import misolink as ml
from crosscheck import components as own


class PerUser(tuple):
    """Values for the first users. Relabelling the users reverses those in use."""


class Scheme(NamedTuple):
    """A scheme, with what the laws need to know of it.

    Attributes:
        users: how many it serves, if that is fixed.
        traits: any of
            "feedback", "current": it always uses that kind of report.
            "past": it uses the previous slot's feedback if that has arrived, or else its CSIT.
            "memory": its result depends on how the channel changes over time.
            "predicts": it discounts feedback by its age, and so ignores it without time correlation.
            "compares": it shares the power by the users' reported gains.
            "inverts": it needs an antenna for each user.
            "pair": it needs two antennas.
            "roles": it treats the users differently by their names.
            "turns": its users' slots differ in their lags, which matters on a channel with memory.
            "ranked": it treats the users differently by their mean gains.
            "plain": its frame is one slot, with one stream for each user and no common one.
            "searches": it runs the optimiser by itself.
            "weighs": it reads `frame.weights`, which an objective then searches.
            "describes": it may multicast descriptions.
        takes: the optimiser's options that it takes itself.
    """

    type: object
    traits: str = ""
    users: int | None = None
    options: tuple = ()
    takes: tuple = ()


class Channel(NamedTuple):
    """A channel: `make(antennas=..., users=..., **options)`.

    Attributes:
        other: for some options, another value that must change any scheme's result.
        no_memory: the options that remove its memory.
        traits: "recorded"; "tied" if the users have equal mean gains; "recordable" if a recording
            can stand for it, which knows neither fading blocks nor a line of sight.
        model: for a recording, what makes the model that was recorded.
    """

    make: Callable
    options: dict
    other: dict
    no_memory: dict | None = None
    traits: str = ""
    model: Callable | None = None


TUNED = ("weights", "objective", "min_rates")
FEW_STEPS = (("iterations", 2), ("samples", 8))
OUTDATED = (("csit", "outdated"),)
GAINS = PerUser((-6, 0, -3, -9))
ANGLES = PerUser((-15, 15, 50, -45))
PHASES = PerUser((0.3, 1.4, 3.0, 4.6))
SPATIAL = {"correlation": 0.7, "phase": PHASES, "gain_db": GAINS}
JAKES = {"doppler_hz": PerUser((40, 5, 0, 80)), "slot_seconds": 1e-3, "spectrum": "jakes"}

# fmt: off
SCHEMES = {
    "sbf": Scheme("sbf", "plain"),
    "tdma": Scheme("tdma"),
    "alamouti": Scheme("alamouti", "memory pair"),
    "rsma": Scheme("rsma", "searches", takes=TUNED),
    "noma": Scheme("noma", "searches", takes=TUNED),
    "mat": Scheme("mat", "feedback memory turns pair", users=2),
    "amat": Scheme("amat", "feedback memory turns pair", users=2),
    "vmat": Scheme("vmat", "feedback memory turns pair", users=2),
    "samat": Scheme("samat", "turns pair", users=2),
    "joint": Scheme("joint", "searches turns pair", users=2, takes=TUNED),
    "digital": Scheme("digital", "searches describes pair", users=2, takes=TUNED),
    "mrt": Scheme("mrt", "current plain"),
    "zf": Scheme("zf", "current inverts plain"),
    "outdated rzf": Scheme("rzf", "feedback memory plain", options=OUTDATED),
    "rs-zf": Scheme("rs-zf", "current inverts searches"),
    "wmmse": Scheme("wmmse", "current compares weighs plain", options=FEW_STEPS, takes=TUNED),
    "outdated wmmse": Scheme("wmmse", "feedback memory predicts weighs plain", options=FEW_STEPS + OUTDATED),
    "rs-wmmse": Scheme("rs-wmmse", "current compares weighs", options=FEW_STEPS, takes=TUNED),
    "scheduler": Scheme(own.Scheduler, "current compares plain"),
    "weighted scheduler": Scheme(frames.Scheduler, "current compares weighs plain"),
    "superposition": Scheme(own.Superposition, "roles", users=2),
    "ranked superposition": Scheme(own.RankedSuperposition, "ranked", users=2),
    "two layers": Scheme(own.TwoLayers, users=4),
    "one beam": Scheme(own.OneBeam),
    "relay": Scheme(own.Relay, "feedback memory", users=2),
    "distorted": Scheme(own.Distorted),
    "noisy relay": Scheme(own.NoisyRelay, "feedback memory", users=2),
    "power control": Scheme(own.PowerControl, "current compares plain"),
    "fractions": Scheme(own.Fractions, "roles", users=2),
    "both reports": Scheme(own.BothReports, "past memory inverts"),
}

CHANNELS = {
    "exponential": Channel(ml.ExponentialChannel, SPATIAL, {"gain_db": 1}, traits="recordable"),
    "one-ring": Channel(ml.OneRingChannel, {"angle_deg": ANGLES, "spread_deg": 10}, {"spread_deg": 20}, traits="tied recordable"),
    "rician": Channel(ml.RicianChannel, {"angle_deg": ANGLES, "k_factor": 3, "gain_db": GAINS}, {"k_factor": 1}),
    "jakes": Channel(ml.ExponentialChannel, SPATIAL | JAKES, {}, {"doppler_hz": 300}, "recordable"),
    "blocks": Channel(ml.ExponentialChannel, SPATIAL | {"coherence_slots": 4}, {}, {"coherence_slots": 1}),
    "street": Channel(own.Street, {"coherence_slots": 4, "spread_deg": 30}, {"spread_deg": 5}, {"coherence_slots": 1}),
    "cell": Channel(ml.CellChannel, {"geometries": 2, "min_distance_m": 120}, {"spacing": 0.3}),
    "recording": Channel(own.drive, {"time_correlation": 0.9, "gain_db": GAINS}, {}, {"time_correlation": 0}, "recorded", own.drive_model),
}

FEATURES = {
    "scheme": {name: {"scheme": scheme} for name, scheme in SCHEMES.items()},
    "channel": {name: {"channel": channel} for name, channel in CHANNELS.items()},
    "users": {str(count): {"users": count} for count in (2, 1, 3, 4)},
    "antennas": {str(count): {"antennas": count} for count in (2, 4, 1)},
    "delay": {str(slots): {"delay": slots} for slots in (1, 2)},
    "feedback": {
        "exact": {},
        "noisy": {"feedback": {"type": "noisy", "error": 0.2}},
        "rvq": {"feedback": {"type": "rvq", "bits": PerUser((6, 2, 4, 8))}},
        "uplink": {"feedback": {"type": "uplink", "symbols": 4, "snr_db": 0}},
    },
    "current_csit": {
        "exact": {},
        "noisy": {"current_csit": {"type": "noisy", "error": PerUser((0.1, 0.3, 0.2, 0.05))}},
        "rvq": {"current_csit": {"type": "rvq", "bits": 5}},
        "uplink": {"current_csit": {"type": "uplink", "symbols": 3, "assignment": PerUser((0, 1, 0, 2))}},
    },
    "pilots": {
        "none": {},
        "4 of 20": {"receiver_csi": {"type": "pilots", "symbols": 4, "block": 20}},
    },
    "receiver": {name: {"receiver": name} for name in ("mmse-sic", "lmmse")},
    "modulation": {name: {"modulation": name} for name in ("gaussian", "qpsk", "16qam", "adaptive")},
    "code": {
        "none": {},
        "rate 1/2": {"symbols": 16, "rate": 0.5},
        "rate 1/12": {"symbols": 72, "rate": 1 / 12},
        "any rate": {"symbols": 32},
    },
    "fades": {
        "fast": {},
        "1": {"fades": 1},
        "4": {"fades": 4},
    },
    "adaptation": {
        "no target": {},
        "target": {"target_bler": 0.03},
    },
    "objective": {
        "none": {},
        "weights": {"weights": PerUser((3, 1, 2, 1))},
        "max-min": {"objective": "max-min"},
        "proportional-fair": {"objective": "proportional-fair"},
        "free weights": {"objective": "proportional-fair", "free": "weights"},
        "floors": {"min_rates": PerUser((0.6, 1.0, 0.3, 0.3))},
    },
    "outage": {
        "none": {},
        "two rates": {"outage": (0.3, 1.5)},
    },
    "metric": {
        "none": {},
        "leakage": {"metrics": own.Leakage},
        "hardening": {"metrics": "hardening"},
    },
    "snr": {f"{level} dB": {"snr_db": level} for level in (10, -3, 25)},
}

# Some faults show only where many values meet. `make test` holds these scenarios to every law.
# The features that a line leaves out are plain.
DELICATE = [
    {"scheme": "noma", "channel": "one-ring", "antennas": "4", "objective": "weights", "snr": "25 dB"},
    {"scheme": "one beam", "users": "4", "receiver": "lmmse", "modulation": "qpsk", "code": "rate 1/12", "snr": "25 dB"},
    {"scheme": "scheduler", "channel": "jakes", "modulation": "adaptive", "fades": "1", "adaptation": "target", "snr": "25 dB"},
    {"scheme": "zf", "users": "1", "antennas": "4", "channel": "one-ring", "pilots": "4 of 20", "modulation": "adaptive", "fades": "1", "adaptation": "target", "outage": "two rates"},
    {"scheme": "outdated wmmse", "channel": "recording", "feedback": "noisy", "snr": "25 dB"},
    {"scheme": "alamouti", "channel": "street", "objective": "floors"},
]

# Random scenarios take these values less often.
SLOW = {
    "scheme": {"rsma", "noma", "samat", "joint", "digital", "rs-zf", "wmmse", "outdated wmmse", "rs-wmmse"},
    "objective": {"weights", "max-min", "proportional-fair", "free weights", "floors"},
}
# fmt: on


class Rule(NamedTuple):
    """A combination without meaning.

    Attributes:
        features: those that `applies` reads.
        applies: tests the settings of these features.
        words: a pattern that the refusal must match; None if the combination cannot be written.
    """

    features: tuple[str, ...]
    applies: Callable[[dict], bool]
    words: str | None


def has(part, trait):
    return trait in part.traits.split()


def is_uplink(settings, report):
    return report in settings and settings[report]["type"] == "uplink"


def is_adaptive(settings):
    return settings["modulation"] == "adaptive"


# fmt: off
RULES = [
    Rule(("scheme", "users"), lambda s: s["scheme"].users not in (None, s["users"]), "user"),
    Rule(("scheme", "users", "antennas"), lambda s: has(s["scheme"], "inverts") and s["users"] > s["antennas"], "antennas"),
    Rule(("scheme", "antennas"), lambda s: has(s["scheme"], "pair") and s["antennas"] < 2, "antennas"),
    Rule(("scheme", "modulation"), lambda s: has(s["scheme"], "describes") and s["modulation"] != "gaussian", "descriptions"),
    Rule(("scheme", "objective"), lambda s: "free" in s and not has(s["scheme"], "weighs"), "frame.weights"),
    Rule(("scheme", "metric"), lambda s: s.get("metrics") == "hardening" and not has(s["scheme"], "plain"), "hardening"),
    Rule(("channel", "fades"), lambda s: has(s["channel"], "recorded") and "fades" in s, "fades"),
    Rule(("feedback", "pilots"), lambda s: is_uplink(s, "feedback") and "receiver_csi" in s, "uplink"),
    Rule(("current_csit", "pilots"), lambda s: is_uplink(s, "current_csit") and "receiver_csi" in s, "uplink"),
    Rule(("code", "modulation"), lambda s: "symbols" in s and s["modulation"] == "gaussian", "modulation"),
    Rule(("code", "modulation"), lambda s: is_adaptive(s) and ("rate" in s or "symbols" not in s), "adaptive"),
    Rule(("code", "modulation"), lambda s: "symbols" in s and "rate" not in s and not is_adaptive(s), "rate|modulation"),
    Rule(("adaptation", "modulation"), lambda s: "target_bler" in s and not is_adaptive(s), "target_bler|modulation"),
    Rule(("code", "fades"), lambda s: "fades" in s and "symbols" not in s, None),
    Rule(("code", "adaptation"), lambda s: "target_bler" in s and "symbols" not in s, None),
]
# fmt: on


def plainest(feature):
    return next(iter(FEATURES[feature]))


def settings_of(values):
    """Merge the settings of some features' values, which are given by name."""
    settings = {}
    for feature, name in values.items():
        settings.update(FEATURES[feature][name])
    return settings


def broken_rules(values):
    """List the rules that these values break, whatever the other features are."""
    settings = settings_of(values)
    decided = [rule for rule in RULES if all(name in values for name in rule.features)]
    return [rule for rule in decided if rule.applies(settings)]
