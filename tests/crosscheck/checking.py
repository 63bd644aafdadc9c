"""Holding one scenario to all the laws."""

import re
import tempfile
import traceback
from pathlib import Path
from typing import NamedTuple

import misolink as ml
from crosscheck.adaptation import ADAPTATION_LAWS
from crosscheck.comparisons import COMPARISONS, Baseline
from crosscheck.features import broken_rules
from crosscheck.laws import LAWS, Evidence
from crosscheck.scenario import (
    searches,
    short_search,
    shortest_search,
    small_samples,
    without_axis_names,
)


class Verdict(NamedTuple):
    refusal: str | None  # the message, if the scenario was refused
    broken: list  # of (the law's name, how it is broken)


def check(scenario, compare=True):
    """Run a scenario, which must be refused by name or obey every law.

    Without `compare`, it skips the laws that need further runs and take most of the time.
    """
    with tempfile.TemporaryDirectory() as name, small_samples():
        folder = Path(name)
        try:
            with shortest_search(), without_axis_names():
                evidence = Evidence(scenario, folder)
                broken = _apply(LAWS + ADAPTATION_LAWS if compare else LAWS, evidence)
        except ml.InputError as error:
            return Verdict(str(error), _judge_refusal(scenario, str(error), folder))
        except Exception:
            return Verdict(None, [("runs", traceback.format_exc(-3))])
        if compare:
            broken += _compare(scenario)
    return Verdict(None, broken)


def _judge_refusal(scenario, message, folder):
    patterns = [rule.words for rule in broken_rules(scenario.values)]
    if not patterns:
        return [("features_compose", f"it has a meaning, but is refused: {message}")]
    if not any(re.search(pattern, message) for pattern in patterns):
        return [("refused_by_name", f"the refusal names none of {patterns}: {message}")]
    if any(folder.iterdir()):
        return [("refused_at_once", f"the run had started when it was refused: {message}")]
    return []


def _compare(scenario):
    try:
        with short_search():
            broken = _apply(COMPARISONS, Baseline(scenario))
        if broken and searches(scenario.settings):
            # A short search may stop anywhere, so only the whole search can be at fault.
            names = {name for name, _ in broken}
            laws = [law for law in COMPARISONS if law.__name__ in names]
            broken = _apply(laws, Baseline(scenario))
    except Exception:
        return [("runs", traceback.format_exc(-3))]
    return broken


def _apply(laws, subject):
    broken = []
    for law in laws:
        try:
            broken += [(law.__name__, text) for text in law(subject)]
        except Exception:
            broken.append((law.__name__, traceback.format_exc(-3)))
    return broken


def report(scenario, verdict):
    """Describe a scenario and the laws that it breaks."""
    lines = [f"  {law}: {text}" for law, text in verdict.broken]
    return "\n".join([str(scenario), *lines])
