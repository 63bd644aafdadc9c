"""The guard against a `transmit` that mixes frames."""

import warnings
from importlib.metadata import entry_points

import numpy as np
import pytest

import misolink as ml
from cases import run, usual

SLIPS = {
    "sum into argmax": lambda gains: gains.sum(axis=1).argmax(),
    "mean into a threshold": lambda gains: 1 * (gains[1].mean() > gains[0].mean()),
    "running sum": lambda gains: gains.cumsum(axis=1).argmax(axis=0),
    "running maximum": lambda gains: np.maximum.accumulate(gains, axis=1).argmax(axis=0),
}


def scheduler(choose):
    class Scheduler(ml.Scheme):
        delay, precoder = 0, "dominant"

        def transmit(self, frame):
            served = choose(np.array([np.linalg.norm(frame.channel(k, 0), axis=0) for k in (0, 1)]))
            yield sum(frame.beams[k] @ frame.symbols[k] * (served == k) for k in (0, 1))

    return Scheduler()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("slip", SLIPS)
def test_a_choice_that_reads_other_frames_is_refused(slip, seed):
    with pytest.raises(ml.ComponentError, match="mixes frames"):
        run(usual(), scheduler(SLIPS[slip]), 10, 10, seed)


def test_a_choice_for_each_frame_runs():
    best, turns = run(usual(), [scheduler(lambda gains: gains.argmax(axis=0)), "tdma"], 10, 2000)
    assert best.sum_rate > turns.sum_rate + 0.5


def test_a_frame_too_large_to_finish_is_refused():
    with pytest.raises(ml.InputError, match="limit"):
        run(ml.ExponentialChannel(2, 0, users=1024), "tdma", 10, 10)


@pytest.mark.parametrize("name", sorted(entry_points(group="misolink.schemes").names))
def test_built_in_schemes_pass_the_probes_that_a_run_spares_them(name):
    built_in = entry_points(group="misolink.schemes")[name].load()

    class Probed(built_in):
        def design(self, context):
            rng = np.random.default_rng(0)
            beams = rng.standard_normal((2, 2, context.layout.beams_per_user))
            beams /= np.linalg.norm(beams, axis=1, keepdims=True)
            return ml.Design(beams, np.full(len(context.layout.power_names), 0.01))

    channel = ml.ExponentialChannel(
        2, 0.5, (0, 2), gain_db=-30, coherence_slots=1 + (name == "alamouti")
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ml.Simulator(channel, Probed(), seed=1).run(40, 50)
    assert not [warning for warning in caught if "units" in str(warning.message)]
