"""Feed the text-matrix and scenario readers damaged files. Only InputError may come out.

python tests/fuzz.py matrices|scenarios [SECONDS] [SEED]
"""

import contextlib
import random
import re
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path
from unittest import mock

import numpy as np

import misolink as ml

MATRICES = [
    "2,0.5+0.25i\n0.5-0.25i,1\n",
    "sep=;\nTitle;;\nant 1;ant 2;\n2;0,5+0,25i;\n0,5-0,25i;1;\n",
    "R =\n\n   2.0000 + 0.0000i   0.5000 + 0.2500i\n   0.5000 - 0.2500i   1.0000 + 0.0000i\n",
    "[[2. +0.j   0.5+0.25j]\n [0.5-0.25j 1. +0.j  ]]",
    "R = [2 0.5+0.25i; 0.5-0.25i 1];\n",
    ',0,1\n0,"(2+0j)",(0.5+0.25j)\n1,(0.5-0.25j),(1+0j)\n',
    "# time a_re a_im b_re b_im\n0 2 0 0.5 0.25\n1 0.5 -0.25 1 0\n",
    "t\tmag1_db\tphase1_deg\tmag2\tphase2\n"
    + "".join(f"{k}\t-{k}\t9{k}\t1\t0.{k}\n" for k in range(9)),
    "sample,user,antenna,I,Q\n"
    + "".join(f"{k // 4},{'AB'[k % 2]},{k // 2 % 2},{k},1\n" for k in range(8)),
    "ue1_ant1,ue2_ant1,ue1_ant2,ue2_ant2\n1j,2,3,4j\n4,3j,2j,1\n",
    "# name: R\n# type: complex matrix\n# rows: 2\n# columns: 2\n (1,0) (0,0.5)\n (0,-0.5) (1,0)\n",
    "# name: R\n# type: matrix\n# ndims: 3\n 2 2 1\n 1\n 0\n 0\n 1\n",
]
_RUN = 'seed = 1\nsnr_db = 0:10:10 # dB\nframes = 4\nmodulation = "qpsk"\nmetrics = ["sinr"]\n'
_SCHEMES = '[[scheme]]\ntype = "sbf"\nlabel = """a"""\nprecoder = { type = "we" }\n'
SCENARIOS = [
    f"{_RUN}{keys}[channel]\n{channel}\n{_SCHEMES}"
    for keys, channel in [
        ("delay = 2\n", "model = 'exponential'\nantennas = 2\ncorrelation = [0.9, 0.5]\nphase = 1"),
        (
            "outage = [1]\n",
            "model = 'exponential'\nantennas = 2\ncorrelation = 'random'\ngeometries = 2",
        ),
        (
            "until_ci = 0.1\n",
            "model = 'one-ring'\nantennas = 3\nangle_deg = '0:30:30'\nspread_deg = 9",
        ),
        ("trace_frames = 0\n", "model = 'rician'\nantennas = 2\nangle_deg = [0, 9]\nk_factor = 3"),
        (
            "[sweep]\nchannel.gain_db = [0, 3]\n",
            "model = 'covariance'\nfiles = ['r.npy:[0:2]']\npick_users = 'B,A'",
        ),
        (
            "",
            "model = 'recorded'\nfile = 'h.npy(:,1:4)'\nusers = 2\n"
            "axes = 'sample,user,antenna'\ncolumns = [4, 3, 2, 1]",
        ),
        (
            "feedback = { type = 'rvq', bits = 4 }\n",
            "model = 'exponential'\nantennas = 2\ncorrelation = 0",
        ),
    ]
]
PIECES = [
    *",;\t |\n\r\"'[](){}#%=:.+-_*/\\eij019\0\xa0\ufeff\u2212\u201c\u0663\xb2\xe9",
    *("nan", "inf", "1e308", "1e-320", "1e999", "9" * 30, "9" * 5000, " " * 3000, ".a" * 40),
    *("time", "user", "antenna", "re", "im", "end", "...", '"""', "[[", "]]", "#N/A", "~"),
]
VALUES = [
    *("true", "-1", "0", "1", "2.5", "1e300", "nan", "inf", "0x" + "f" * 4000, "1979-05-27"),
    *("07:32:00", '""', '"x"', '"1:1e9"', '"0:0"', '"a.py:B"', '"\\u0000"', '"."', "[]", "{}"),
    *("[[]]", "[[1, 2], [3]]", '[1, "x"]', "[{}]", "{ type = 1 }", '{ type = "x" }', "{ a = 1 }"),
]
KEYS = [
    *("seed", "snr_db", "sweep", "scheme", "channel", "code", "current_csit", "type", "users"),
    *("complex_parts", "pick_users", "pick_antennas", "gain_db", "doppler_hz", "spacing", "powers"),
    *("until_errors", "normalize", "allocator", "receiver", "convention", "min_phase_gap"),
    *("optimize", "feedback", "columns", "axes", "files", "file", "phase", "geometries"),
]


class Accepted(Exception):
    """The scenario has passed every check, and would now run."""


def damaged(text, rng):
    for _ in range(rng.choice([1, 1, 1, 2, 4])):
        start = rng.randint(0, len(text))
        stop = start + rng.choice([0, 0, 1, 1, 3, 20])
        copied = text[rng.randint(0, len(text)) :][: rng.randint(1, 30)]
        text = text[:start] + rng.choice(["", copied, *rng.sample(PIECES, 3)]) + text[stop:]
    encoding = rng.choice(["utf-8"] * 6 + ["utf-16", "cp1252"])
    return text.encode(encoding, "replace")


def try_matrix(rng):
    Path("case").write_bytes(damaged(rng.choice(MATRICES), rng))
    name = "case" + rng.choice([""] * 20 + ["(:,2:end)", ":[1:]", ":R", ":[0]", ":(1,1)"])
    layout = rng.choice([None] * 15 + ["interleaved", "halves", "separate", "none"])
    if rng.random() < 0.3:
        channel = ml.RayleighChannel.from_files(name, complex_parts=layout)
    else:
        columns = rng.choice([None] * 15 + ["2:end", [2, 1], "I,Q"])
        options = {"users": rng.choice([1, 1, 2]), "complex_parts": layout, "columns": columns}
        channel = ml.RecordedChannel.from_file(name, **options)
    assert np.isfinite(channel.covariances()).all()


def try_scenario(rng):
    lines = rng.choice(SCENARIOS).split("\n")
    place, kind = rng.randrange(len(lines)), rng.randrange(3)
    if kind == 0:
        lines[place] = re.sub("=.*", lambda _: f"= {rng.choice(VALUES)}", lines[place])
    elif kind == 1:
        lines.insert(place, f"{rng.choice(KEYS)} = {rng.choice(VALUES)}")
    text = "\n".join(lines)
    Path("case").write_bytes(damaged(text, rng) if kind == 2 else text.encode())

    def plan_only(make_plan, seed, **_):
        make_plan(seed)
        raise Accepted

    with (
        mock.patch("misolink.engine.simulator.run_plan", plan_only),
        contextlib.suppress(Accepted),
    ):
        ml.run_scenario("case")


def fuzz(kind, seeds):
    """Each seed with its outcome: "read", "refused", or else the traceback. Writes here."""
    np.save("r.npy", ml.ExponentialChannel(2, 0.9, (0, 2)).covariances())
    np.save("h.npy", np.random.default_rng(0).standard_normal((50, 4, 2)) @ [1, 1j])
    attempt = {"matrices": try_matrix, "scenarios": try_scenario}[kind]
    for seed in seeds:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", ml.InputWarning)
            try:
                attempt(random.Random(seed))
                outcome = "read"
            except ml.InputError as error:
                # Text is never "damaged"; that message would hide a fault of the reader.
                outcome = traceback.format_exc() if "it is damaged" in str(error) else "refused"
            except Exception:
                outcome = traceback.format_exc()
        yield seed, outcome


def main(kind, seconds=120, first_seed=0):
    outcomes, slowest = Counter(), (0, 0)
    started = last = time.process_time()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for seed, outcome in fuzz(kind, range(int(first_seed), sys.maxsize)):
            name = outcome.splitlines()[-1][:60]
            if "\n" in outcome and name not in outcomes:
                print(
                    f"Seed {seed}: {Path('case').read_bytes()[:400]}\n{outcome[-700:]}", flush=True
                )
            outcomes[name] += 1
            slowest, last = max(slowest, (time.process_time() - last, seed)), time.process_time()
            if last - started > float(seconds):
                break
    print(dict(outcomes), "; the slowest took {:.2f} s, with seed {}".format(*slowest))
    return bool(outcomes.keys() - {"read", "refused"})


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
