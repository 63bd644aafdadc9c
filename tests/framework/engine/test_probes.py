"""The guard against a `transmit` that mixes frames."""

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
