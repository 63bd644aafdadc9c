"""One combination of features, and how to run it."""

import contextlib
import warnings
from dataclasses import dataclass
from unittest import mock

import misolink as ml
from crosscheck.features import TUNED, PerUser, has, plainest, settings_of
from misolink.components import context
from misolink.engine import probes
from misolink.io.runfile import writing
from misolink.link import adaptation, scrambling
from misolink.optimization import search, weights

# Where a setting goes. Any other is an argument of `run`.
OF_SCHEME = {"receiver", "allocator"}
OF_OPTIMISER = {*TUNED, "free"}
OF_CODE = {"symbols", "rate", "fades", "target_bler"}
OF_SIMULATOR = {"delay", "feedback", "current_csit", "receiver_csi"}
OF_TABLE = {"scheme", "channel", "users", "antennas"}

SERIES_LENGTH = 1_000_000
SEARCH_FRAMES = 64
ADAPTATION_FRAMES = 1024


@dataclass(frozen=True)
class Scenario:
    """A value's name for each feature. The number and the series together seed its runs."""

    number: int
    series: int
    values: dict

    def __str__(self):
        """Name the scheme, the channel and each other value that is not its feature's plainest."""
        listed = []
        for feature, name in self.values.items():
            if feature in ("scheme", "channel") or name != plainest(feature):
                listed.append(f"{feature} = {name}")
        return f"scenario {self.number}: {', '.join(listed)}"

    def describe(self):
        """Spell out the scenario, with what is passed to the channel, the simulator and its run."""
        settings = for_users(self.settings, self.settings["users"])
        parts = {
            settings["channel"].make.__name__: channel_options(settings),
            "Simulator": simulator_options(settings) | {"seed": self.seed},
            "run": run_options(settings),
        }
        lines = [str(self)]
        for name, options in parts.items():
            lines.append(f"\n{name}")
            lines += [f"    {key} = {value!r}" for key, value in options.items()]
        return "\n".join(lines)

    @property
    def seed(self):
        return self.series * SERIES_LENGTH + self.number

    @property
    def settings(self):
        return settings_of(self.values)


def for_users(value, users, reverse=False):
    """Replace each `PerUser` in a setting by the values of so many users."""
    if isinstance(value, PerUser):
        return value[:users][::-1] if reverse else value[:users]
    if isinstance(value, dict):
        return {key: for_users(each, users, reverse) for key, each in value.items()}
    return value


def without(settings, keys):
    return {key: value for key, value in settings.items() if key not in keys}


def only(settings, keys):
    return {key: value for key, value in settings.items() if key in keys}


def channel_options(settings, reverse=False, changes=None):
    options = settings["channel"].options | (changes or {})
    options = for_users(options, settings["users"], reverse)
    if "angle_deg" not in options:  # which says how many users there are
        options["users"] = settings["users"]
    return options | {"antennas": settings["antennas"]}


def channel_of(settings, reverse=False, changes=None):
    """Build the channel, optionally with its users in reverse or with some options changed."""
    return settings["channel"].make(**channel_options(settings, reverse, changes))


def is_wrapped(settings):
    """Tell whether the objective needs `ml.Optimized` around the scheme."""
    return not set(only(settings, OF_OPTIMISER)) <= set(settings["scheme"].takes)


def searches(settings):
    is_fair = "objective" in settings or "min_rates" in settings
    return is_fair or is_wrapped(settings) or has(settings["scheme"], "searches")


def scheme_of(settings):
    entry = settings["scheme"]
    scheme = {"type": entry.type, **dict(entry.options), **only(settings, OF_SCHEME)}
    objective = only(settings, OF_OPTIMISER)
    if has(entry, "weighs"):  # `short_search` shortens the search of the weights
        return scheme | ({"optimize": objective} if is_wrapped(settings) else objective)
    if entry.takes == TUNED:
        scheme["frames"] = SEARCH_FRAMES
    if is_wrapped(settings):
        return scheme | {"optimize": objective | {"frames": SEARCH_FRAMES}}
    return scheme | objective


def simulator_options(settings):
    return {"schemes": scheme_of(settings), **only(settings, OF_SIMULATOR)}


def run_options(settings):
    options = without(settings, OF_SCHEME | OF_OPTIMISER | OF_CODE | OF_SIMULATOR | OF_TABLE)
    if "symbols" in settings:
        options["code"] = {"type": "nr-ldpc", **only(settings, OF_CODE)}
    return options


def simulate(settings, channel, seed, frames, reverse=False, **more):
    """Run the settings on a channel, and return the one point."""
    settings = for_users(settings, settings["users"], reverse)
    with warnings.catch_warnings():
        # Many scenarios are unwise, and misolink says so. NumPy's warnings are faults.
        warnings.simplefilter("ignore", UserWarning)
        warnings.simplefilter("error", RuntimeWarning)
        simulator = ml.Simulator(channel, seed=seed, **simulator_options(settings))
        (point,) = simulator.run(frames=frames, progress=False, **run_options(settings), **more)
    return point


@contextlib.contextmanager
def small_samples():
    """Let the steps before a run use fewer training channels, since they take most of its time."""
    with (
        mock.patch.object(adaptation, "BATCH_FRAMES", ADAPTATION_FRAMES),
        mock.patch.object(adaptation, "DESIGN_FRAMES", ADAPTATION_FRAMES),
        mock.patch.object(adaptation, "SERIAL_FRAMES", 4 * ADAPTATION_FRAMES),
        mock.patch.object(scrambling, "FRAMES", 512),
        mock.patch.object(probes, "ALONE", 1),
        mock.patch.object(context, "MAX_LARGE_SAMPLES", 1),
        mock.patch.object(context, "LARGE_SAMPLE_VALUES", 4096),
    ):
        yield


def without_axis_names():
    """Leave out of files the names of the axes, which only other programs read."""
    return mock.patch.object(writing, "name_axes")


@contextlib.contextmanager
def shortest_search():
    """Let the optimiser take a step or two from the scheme's own starts. Any design will do."""
    with (
        short_search(),
        mock.patch.multiple(search, ROUNDS=(search.Round(1, 1, 1, 0.01),), ENOUGH_STARTS=1),
        mock.patch.multiple(weights, ADAPTING_STEPS=3, AVERAGING_STEPS=1),
    ):
        yield


@contextlib.contextmanager
def short_search():
    """Let the optimiser take only a few steps, which is usually enough to compare two runs."""
    steps = {"ADAPTING_STEPS": 8, "AVERAGING_STEPS": 2}
    sizes = {"ADAPTING_SIZE": 0.4, "AVERAGING_SIZE": 0.2, "VALIDATION_SIZE": 0.2}
    with (
        mock.patch.multiple(search, ROUNDS=(search.Round(1, 3, 1, 0.01),), VALIDATION_SIZE=4),
        mock.patch.multiple(weights, **steps, **sizes),
    ):
        yield
