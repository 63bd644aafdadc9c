"""What a release promises, as data. Run it on a release's code to pin that release.

python tests/release.py > tests/data/release-X.Y.json
"""

import inspect
import json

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


if __name__ == "__main__":
    tables = {"names": names(), "flags": flags(), **{name: seeded(name) for name in RUNS}}
    texts = {
        title: ",\n".join(f"  {json.dumps(key)}: {json.dumps(row)}" for key, row in table.items())
        for title, table in tables.items()
    }
    print("{" + ",\n".join(f'"{title}": {{\n{text}}}' for title, text in texts.items()) + "}")
