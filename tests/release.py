"""What a release promises, as data. Run it on a release's code to pin that release.

python tests/release.py > tests/data/release-X.Y.json
python tests/release.py tests/data/formatN    # its stored files, with their records
"""

import inspect
import json
import os
import subprocess
import sys
from pathlib import Path

import typer

import misolink as ml
import misolink_schemes
from misolink.cli.app import app

MODULES = (ml, ml.analysis, ml.plots, ml.testing, misolink_schemes, misolink_schemes.theory)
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


def arguments(function):
    """Each argument as [name, whether it may be given by position, its default's repr]."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        [p.name, p.kind != p.KEYWORD_ONLY, None if p.default is p.empty else repr(p.default)]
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


def store(stem):
    """Small finished files, and the folder of a run that was killed."""
    for suffix, (schemes, known, options) in STORED.items():
        simulator = ml.Simulator(RUNS["usual"][0], schemes, seed=5, **known)
        simulator.run(25, 40, trace_frames=6, out=f"{stem}{suffix}.h5", **options)
    script = KILLED.format(out=f"{stem}-killed.h5")
    here = {**os.environ, "PYTHONPATH": str(Path(__file__).parent)}
    subprocess.run([sys.executable, "-c", script], env=here, check=False)
    for suffix in (*STORED, "-killed"):
        records = ml.load(f"{stem}{suffix}.h5").records()
        Path(f"{stem}{suffix}.json").write_text(json.dumps(records) + "\n")


def pin():
    tables = {"names": names(), "flags": flags(), **{name: seeded(name) for name in RUNS}}
    tables |= {name: seeded_feature(name) for name in FEATURES}
    texts = {
        title: ",\n".join(f"  {json.dumps(key)}: {json.dumps(row)}" for key, row in table.items())
        for title, table in tables.items()
    }
    print("{" + ",\n".join(f'"{title}": {{\n{text}}}' for title, text in texts.items()) + "}")


if __name__ == "__main__":
    store(sys.argv[1]) if sys.argv[1:] else pin()
