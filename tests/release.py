"""What a release promises, as data. Run it on a release's code to pin that release.

python tests/release.py > tests/data/release-X.Y.json
python tests/release.py tests/data/formatN    # its stored files, with their records
"""

import inspect
import json
import os
import re
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import typer

import misolink as ml
import misolink_schemes
from misolink import scenario
from misolink.cli.app import app
from misolink.components import registry

MODULES = (ml, ml.analysis, ml.options, ml.plots, ml.testing)
MODULES += (misolink_schemes, misolink_schemes.theory)
MEMORY = {"time_correlation": 0.8}
RUNS = {
    "usual": (ml.ExponentialChannel(4, (0.95, 0.9), (0.3, 2.4)), "gaussian"),
    "random": (ml.ExponentialChannel(3, "random", "random", 2, **MEMORY), "16qam"),
    "rician": (ml.RicianChannel(2, (-20, 35), 2, 0.5, gain_db=(0, -6)), "qpsk"),
}
SCHEMES = [
    *("sbf", "amat", "vmat", "samat", "mat", "zf", "tdma"),
    {"type": "amat", "receiver": "cancel", "allocator": "bound", "label": "cancel"},
    {"type": "samat", "receiver": "align", "allocator": "closed-form", "label": "align"},
    {"type": "zf", "csit": "outdated", "receiver": "lmmse", "label": "outdated"},
]


class Split(ml.Scheme):
    streams, common_streams, precoder = 1, 2, "slnr"

    def transmit(self, frame):
        private = sum(w @ s for w, s in zip(frame.beams, frame.symbols, strict=True))
        yield private + frame.common_beams @ frame.common


class Layers(Split):
    slots, common_streams = 2, (ml.Common("AB", owner="B"), "A")

    def transmit(self, frame):
        (x,) = super().transmit(frame)
        yield from (x, x.conj())


class Superposed(ml.Scheme):
    """Two-user NOMA on one antenna. User B's message is a layer that A decodes first."""

    streams = (1, 0)
    common_streams = (ml.Common("AB", owner="B"),)

    def transmit(self, frame):
        yield frame.antenna(0) * (frame.symbols[0][0] + frame.common[0])


class Scheduler(ml.Scheme):
    """Serves the user whose first antenna has the strongest gain."""

    delay = 0

    def transmit(self, frame):
        gains = [abs(frame.channel(user, 0)[0]) for user in range(len(frame.symbols))]
        best = np.argmax(gains, axis=0)
        sent = sum((best == user) * symbols[0] for user, symbols in enumerate(frame.symbols))
        yield frame.antenna(0) * sent


SPLIT = Split(powers=[0.1, 0.1, 2.5, 0.4])
REPORTING = ["amat", "rzf", {"type": "zf", "csit": "outdated"}, SPLIT]
INEXACT = {"feedback": {"type": "rvq", "bits": 5}, "current_csit": {"type": "noisy", "alpha": 0.5}}
CODE = {"type": "nr-ldpc", "symbols": 100}
# The schemes, and the arguments of the simulator and of its run.
FEATURES = {
    "inexact": (REPORTING, INEXACT, {"modulation": "16qam", "outage": 1}),
    "coded": (["sbf", "amat", SPLIT], {"code": CODE | {"rate": 0.4}}, {"modulation": "qpsk"}),
    "adaptive": (["sbf", "vmat", SPLIT], {"code": CODE}, {"modulation": "adaptive"}),
    "optimised": (["rsma", "digital", "rs-zf", ml.Optimized("vmat")], INEXACT, {}),
}
THREE_USERS = ml.OneRingChannel(4, (-40, 5, 35), 20)
TWO_USERS = ml.ExponentialChannel(3, 0.6, (0.3, 1.9), gain_db=(0, -4))
JAKES = {"doppler_hz": 40, "slot_seconds": 1e-3, "spectrum": "jakes"}
NOISY = {"type": "noisy", "error": 0.05}
OUTDATED = {"type": "zf", "csit": "outdated"}
PILOTS = ml.Pilots(4, 50)
FADES = CODE | {"symbols": 20, "fades": 2}
# The channel, the schemes, and the arguments of the simulator and of its run.
STUDIES = {
    "wmmse": (THREE_USERS, ["wmmse"], {}, {"frames": 200}),
    "wmmse-sampled": (TWO_USERS, ["wmmse", "rs-wmmse"], {"current_csit": NOISY}, {"frames": 100}),
    "layers": (TWO_USERS, [Layers(), Superposed(powers=(15, 85))], {}, {"modulation": "qpsk"}),
    "alamouti": (ml.ExponentialChannel(2, 0.3, users=1, coherence_slots=2), ["alamouti"], {}, {}),
    "noma": (
        ml.ExponentialChannel(2, 0.9, 0.3, gain_db=(0, -12)),
        [{"type": "noma", "min_rates": 1, "frames": 300}],
        {},
        {},
    ),
    "cell": (ml.CellChannel(4, 3, 5), ["rzf", "tdma"], {}, {"frames": 200, "modulation": "qpsk"}),
    "cell-options": (
        ml.CellChannel(4, 2, 5, spacing=1.5, distribution="laplace", sector_deg=60, radius_m=500),
        ["sbf"],
        {},
        {"frames": 200},
    ),
    "jakes": (ml.ExponentialChannel(3, 0.5, (0, 2), **JAKES), ["amat", OUTDATED], {"delay": 3}, {}),
    "pilots": (
        TWO_USERS,
        ["sbf", "amat", "zf", Layers()],
        {"receiver_csi": PILOTS},
        {"modulation": "16qam"},
    ),
    "fades": (
        TWO_USERS,
        ["sbf", "zf", "amat"],
        {"code": FADES | {"rate": 0.6}},
        {"modulation": "64qam"},
    ),
    "fades-adaptive": (
        TWO_USERS,
        ["sbf"],
        {"code": FADES | {"symbols": 50, "target_bler": 0.1}},
        {"modulation": "adaptive"},
    ),
}
STORED = {
    "": (["amat", SPLIT], INEXACT, {"modulation": "16qam", "outage": 1, "metrics": "sinr"}),
    "-coded": ([SPLIT], {"code": CODE | {"symbols": 20, "rate": 0.4}}, {"modulation": "qpsk"}),
    "-digital": (["digital"], {}, {}),
    "-layers": (
        [Layers()],
        {"code": CODE | {"symbols": 20, "rate": 0.4, "fades": 2}, "receiver_csi": ml.Pilots(4, 40)},
        {"modulation": "qpsk"},
    ),
}
# Runs whose counts follow rules that were corrected after release 0.3.
CORRECTED = {
    "-unsent": (
        [Scheduler()],
        {"code": CODE | {"symbols": 20, "rate": 0.4, "fades": 1}},
        {"modulation": "qpsk"},
    ),
    "-owned-outage": ([Superposed(powers=(45, 55))], {}, {"outage": 1}),
    "-pilots-outage": (["sbf"], {"receiver_csi": ml.Pilots(4, 40)}, {"outage": 3}),
}
# The least that builds the components which have required options.
REQUIRED = {"antennas": 2, "correlation": 0.5, "angle_deg": (0, 30), "spread_deg": 10}
REQUIRED |= {"k_factor": 1, "bits": 4, "symbols": 4}
ALSO_NEEDED = {"noisy": {"error": 0.1}, "nr-ldpc": {"rate": 0.5}}
KILLED = """
import os, release, misolink as ml, misolink.io.runfile.journal as journal
journal.SAVE_SECONDS, journal.SAVE_SHARE, save = 0, 1e9, journal.Checkpointer.save
def save_then_die(self, *given):
    save(self, *given)
    if self._record.curves[0].frames.sum():
        os.kill(os.getpid(), 9)
journal.Checkpointer.save = save_then_die
ml.Simulator(release.RUNS["usual"][0], ["amat", release.SPLIT], seed=5).run(
    20, 1e5, modulation="qpsk", trace_frames=6, out={out!r})
"""


def shown(value):
    """The repr of a value, without what differs between processes or is private."""
    if isinstance(value, type):
        return value.__name__
    return re.sub(r" at 0x\w+", "", repr(value))


def is_plain(value):
    if isinstance(value, tuple | list):
        return all(map(is_plain, value))
    return value is None or isinstance(value, str | int | float)


def arguments(function):
    """Each argument as [name, whether it may be given by position, its default's repr]."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        [p.name, p.kind != p.KEYWORD_ONLY, None if p.default is p.empty else shown(p.default)]
        for p in parameters
        if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
    ]


def names():
    found = {}
    for module in MODULES:
        for name in module.__all__:
            value = getattr(module, name)
            found[f"{module.__name__}.{name}"] = arguments(value)
            if isinstance(value, type) and not issubclass(value, BaseException):
                for member in (member for member in dir(value) if member[0] != "_"):
                    found[f"{module.__name__}.{name}.{member}"] = arguments(getattr(value, member))
    return found


def attributes():
    """The constants of the public modules and classes, which subclasses inherit as defaults."""
    found = {}
    for module in MODULES:
        for name in module.__all__:
            value = getattr(module, name)
            if is_plain(value) and name != "__version__":
                found[f"{module.__name__}.{name}"] = {"": shown(value)}
            elif isinstance(value, type) and (constants := plain_members(value)):
                found[f"{module.__name__}.{name}"] = constants
    return found


def plain_members(owner):
    members = {name: getattr(owner, name, ...) for name in dir(owner) if name[0] != "_"}
    return {name: shown(value) for name, value in members.items() if is_plain(value)}


def components():
    """By short name: the arguments, and the values that a component takes when they are omitted."""
    found = {}
    for kind in registry.KINDS:
        for name in sorted(registry.installed(kind)):
            factory = registry.find(kind, name)
            takes = arguments(factory)
            values = {f"{key}=": default for key, _, default in takes}
            needed = {key for key, _, default in takes if default is None}
            if needed <= REQUIRED.keys():
                options = {key: REQUIRED[key] for key in needed} | ALSO_NEEDED.get(name, {})
                values |= plain_members(factory(**options))
            found[f"{kind} {name}"] = values
    return found


def flag_defaults():
    found = {}
    for name, command in typer.main.get_command(app).commands.items():
        options = [each for each in command.params if each.opts[0][0] == "-"]
        found[name] = {flag: shown(each.default) for each in options for flag in each.opts}
    return found


def scenario_keys():
    return {"top level": sorted([*scenario.SIMULATOR_KEYS, *scenario.RUN_KEYS])}


def flags():
    commands = typer.main.get_command(app).commands
    return {
        name: [flag for each in command.params for flag in each.opts if flag[0] == "-"]
        for name, command in commands.items()
    }


def seeded(name):
    """By point: the sum rate, the power, and with QAM each stream's bit errors."""
    channel, modulation = RUNS[name]
    simulator = ml.Simulator(channel, SCHEMES, seed=11)
    results = simulator.run([5, 25], 9000, modulation=modulation, progress=False)
    return {
        f"{p.scheme} {p.snr_db:g}": [p.sum_rate, p.power]
        + ([] if modulation == "gaussian" else p.ber.errors.tolist())
        for p in results
    }


def seeded_feature(name):
    """By point: the sum rate, its interval, the power, and each stream's bit or block errors."""
    schemes, known, options = FEATURES[name]
    simulator = ml.Simulator(ml.ExponentialChannel(3, 0.8, (0.3, 1.5)), schemes, seed=12, **known)
    found = {}
    for p in simulator.run(15, 9000, progress=False, **options):
        errors = p.bler.errors if p.mcs else p.ber.errors if p.modulation != "gaussian" else []
        row = [p.sum_rate, p.sum_rate_ci95, p.power, *map(int, errors)]
        found[p.scheme] = [*row, *(p.mcs or ())]
    return found


def seeded_study(name):
    """By scheme: the rates and the power, and the counts of errors and the MCS if there are any."""
    channel, schemes, known, options = STUDIES[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ml.InputWarning)  # a new warning breaks no program
        simulator = ml.Simulator(channel, schemes, seed=13, **known)
        results = simulator.run(20, progress=False, **{"frames": 1000} | options)
    found = {}
    for point in results:
        row = {"rates": point.user_rates.tolist(), "power": point.power}
        row["interval"] = point.sum_rate_ci95
        if point.mcs:
            row["counts"] = [*point.bler.errors.tolist(), *point.mcs]
        elif point.modulation != "gaussian":
            row["counts"] = point.ber.errors.tolist()
        found[point.scheme] = row
    return found


def store(stem):
    """Small finished files, and the folder of a run that was killed. None is written twice."""
    runs = STORED | CORRECTED
    new = [suffix for suffix in (*runs, "-killed") if not Path(f"{stem}{suffix}.json").exists()]
    for suffix in new:
        out = f"{stem}{suffix}.h5"
        if suffix == "-killed":
            here = {**os.environ, "PYTHONPATH": str(Path(__file__).parent)}
            subprocess.run([sys.executable, "-c", KILLED.format(out=out)], env=here, check=False)
        else:
            schemes, known, options = runs[suffix]
            frames = 400 if suffix in CORRECTED else 40
            simulator = ml.Simulator(RUNS["usual"][0], schemes, seed=5, **known)
            snr_db = 10 if suffix == "-pilots-outage" else 25
            simulator.run(snr_db, frames, trace_frames=6, out=out, **options)
        records = ml.load(out).records()
        Path(f"{stem}{suffix}.json").write_text(json.dumps(records) + "\n")


def pin():
    tables = {"names": names(), "flags": flags(), **{name: seeded(name) for name in RUNS}}
    tables |= {name: seeded_feature(name) for name in FEATURES}
    tables |= {"attributes": attributes(), "components": components()}
    tables |= {"flag defaults": flag_defaults(), "scenario keys": scenario_keys()}
    tables |= {name: seeded_study(name) for name in STUDIES}
    texts = {
        title: ",\n".join(f"  {json.dumps(key)}: {json.dumps(row)}" for key, row in table.items())
        for title, table in tables.items()
    }
    print("{" + ",\n".join(f'"{title}": {{\n{text}}}' for title, text in texts.items()) + "}")


if __name__ == "__main__":
    store(sys.argv[1]) if sys.argv[1:] else pin()
