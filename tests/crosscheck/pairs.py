"""The scenarios of `make test`. Two test files share them, so that two workers can."""

import pytest

from crosscheck import generation
from crosscheck.checking import check, report

COMPARE_EVERY = 13  # further runs are slow, so `make crosscheck` does them for the rest


def each_scenario(parity):
    """Run a test for the even or the odd scenarios of the set that covers every pair."""
    return pytest.mark.parametrize("number", range(parity, len(generation.pairwise()), 2))


def assert_lawful(number):
    scenario = generation.scenario(number)
    verdict = check(scenario, compare=number % COMPARE_EVERY == 0)
    if verdict.broken:
        pytest.fail(report(scenario, verdict), pytrace=False)
