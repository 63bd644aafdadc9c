"""The cross-check itself: what it covers, and that it can fail."""

from pathlib import Path

import numpy as np
import pytest

import misolink as ml
from crosscheck import coverage, generation
from crosscheck.checking import check
from crosscheck.features import DELICATE, FEATURES, broken_rules, plainest
from crosscheck.scenario import Scenario
from misolink.engine import designing
from misolink.link import adaptation


def test_every_pair_with_a_meaning_is_in_a_scenario_that_runs():
    covered = set()
    for values in generation.pairwise():
        if not broken_rules(values):
            covered |= generation.pairs_in(values)
    for pair in set(generation.all_pairs()) - covered:
        assert not generation.has_meaning(dict(pair))


@pytest.mark.parametrize("module", ["stored", "reference", "figures"])
def test_the_reference_imports_nothing_of_the_package(module):
    lines = Path(__file__).with_name(f"{module}.py").read_text().splitlines()
    imports = [line for line in lines if line.lstrip().startswith(("import ", "from "))]
    assert not any("misolink" in line for line in imports)


@pytest.mark.parametrize(
    ("figure", "law"), [("sum_rate", "rates_match"), ("throughput", "codewords_match")]
)
def test_a_figure_that_is_slightly_wrong_breaks_its_law(monkeypatch, figure, law):
    values = {feature: plainest(feature) for feature in FEATURES}
    values |= {"modulation": "qpsk", "code": "rate 1/2"}
    right = getattr(ml.Point, figure).fget
    monkeypatch.setattr(ml.Point, figure, property(lambda point: 1.001 * right(point)))
    verdict = check(Scenario(0, 0, values), compare=False)
    assert [name for name, _ in verdict.broken] == [law]


def test_an_interval_covers_if_it_holds_the_mean_of_all_estimates():
    assert coverage.count_covering([(1, 0, 1.5), (2, 1, 3), (3, 1.5, 4)]) == 2


def delicate(scheme):
    """Return the delicate scenario of a scheme."""
    schemes = [values["scheme"] for values in DELICATE]
    return generation.scenario(schemes.index(scheme))


def broken_laws(scenario, compare=True):
    return {name for name, _ in check(scenario, compare).broken}


def test_streams_on_one_beam_break_a_law_if_they_are_not_scrambled(monkeypatch):
    monkeypatch.setattr(designing, "needs_scrambling", lambda *arguments, **options: False)
    assert broken_laws(delicate("one beam"), compare=False) == {"streams_are_told_apart"}


def test_adaptation_that_turns_every_stream_off_breaks_a_law(monkeypatch):
    monkeypatch.setattr(adaptation, "_below_target", lambda *arguments: np.zeros((2, 2), int))
    assert broken_laws(delicate("scheduler")) == {"adaptation_sends"}
