"""The scenarios of `make test`. Two test files share them, so that two workers can."""

import pytest

from crosscheck import generation
from crosscheck.checking import check, report
from crosscheck.features import DELICATE


def each_scenario(parity):
    """Run a test for the even or the odd scenarios of the set that covers every pair."""
    return pytest.mark.parametrize("number", range(parity, len(generation.pairwise()), 2))


def assert_lawful(number):
    scenario = generation.scenario(number)
    # Further runs are slow, so for most scenarios they are left to `make crosscheck`.
    verdict = check(scenario, compare=number < len(DELICATE))
    if verdict.broken:
        pytest.fail(report(scenario, verdict), pytrace=False)
