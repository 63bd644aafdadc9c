import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.optimize import minimize

from misolink_schemes.dirty_paper import sum_capacity
from misolink_schemes.theory import dirty_paper_bound


def test_the_reference_value():
    # A frame's capacity spreads by 2 bits, and the reference is printed to one decimal.
    bound = dirty_paper_bound([np.eye(4)] * 4, 100, frames=10_000)
    assert bound == approx(22.1, abs=0.05 + 4 * 2 / np.sqrt(10_000))


@pytest.mark.parametrize("budget", [1e-3, 10, 1e12])
def test_users_in_one_direction_leave_it_to_the_strongest(budget):
    strongest = stats.expon.expect(lambda x: 2 * -np.expm1(-x) * np.log2(1 + 3 * budget * x))
    bound = dirty_paper_bound([np.ones((3, 3))] * 2, budget, frames=4000)
    assert bound == approx(strongest, abs=4 * min(1.2, strongest) / np.sqrt(4000))


@pytest.mark.parametrize(("users", "antennas"), [(1, 2), (3, 4), (6, 2)])
def test_each_frame_is_at_a_general_optimisers_maximum(users, antennas):
    channels = np.random.default_rng(users).standard_normal((4, users, antennas, 2)) @ [1, 1j]
    for h, nats in zip(channels, sum_capacity(channels), strict=True):

        def loss(powers, h=h):
            return -np.linalg.slogdet(np.eye(antennas) + (h.T * powers) @ h.conj())[1]

        spent = {"type": "eq", "fun": lambda powers: powers.sum() - 1}
        start, limits = np.full(users, 1 / users), [(0, 1)] * users
        best = -minimize(loss, start, bounds=limits, constraints=spent, tol=1e-10).fun
        assert -1e-8 < nats - best < 2e-4
