"""The bar counts designs, and its clock goes on while one runs."""

import threading

import pytest
import tqdm

import misolink as ml
from cases import usual
from misolink_schemes import SBF

DRAWN = []
TICKED = threading.Event()


class Slow(SBF):
    def design(self, context):
        TICKED.clear()
        assert TICKED.wait(30), "the bar stood still"
        return super().design(context)


@pytest.fixture(autouse=True)
def noted_bar(monkeypatch):
    update = tqdm.tqdm.update

    def noted(bar, step):
        update(bar, step)
        DRAWN.append((bar.desc, bar.n / bar.total))
        TICKED.set()

    monkeypatch.setattr(tqdm.tqdm, "update", noted)
    monkeypatch.setattr("misolink.engine.progress.TICK_SECONDS", 0.01)
    monkeypatch.setattr("misolink.engine.tasks.TASK_SECONDS", 1e-9)


def test_designs_move_the_bar_before_any_frame():
    ml.Simulator(usual(2), Slow(), seed=1).run([0, 10, 20], 100)
    states = list(dict.fromkeys(DRAWN))
    designing = [f"{done}/3 designs, 0/300 frames" for done in range(4)]
    assert [text for text, _ in states] == [*designing, "3/3 designs, 300/300 frames"]
    shares = [share for _, share in states]
    assert shares == sorted(set(shares)) and (shares[0], shares[-1]) == (0, 1)


def test_designs_fill_at_most_half_of_the_bar():
    ml.Simulator(usual(2), "sbf", seed=1).run([0, 10, 20], 2000)
    assert max(share for text, share in DRAWN if ", 0/" in text) == 0.5
