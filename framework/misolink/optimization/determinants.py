"""The rate of each decoding step, written as a weighted sum of log-determinants."""

import functools
from collections import Counter
from typing import NamedTuple

import numpy as np

from misolink.arrays import Array
from misolink.link.schedule import schedule_of
from misolink.signals.layout import Layout


class Determinants(NamedTuple):
    """The log-determinants that a layout's rates need, and how the rates follow from them.

    Attributes:
        streams: marks the streams in each determinant, shape (users, determinants, streams).
        has_descriptions: marks the determinants that include the rows of the descriptions.
        coefficients: the bits per slot that a nat of each determinant adds to the rate of each
            step, shape (private steps + common steps, users, determinants).
    """

    streams: Array
    has_descriptions: Array
    coefficients: Array


class _Term(NamedTuple):
    """One log-determinant of one user: the streams in it, and whether multicast signals count."""

    streams: frozenset[int]
    has_descriptions: bool


@functools.lru_cache(maxsize=16)
def rate_determinants(layout: Layout, linear: bool) -> Determinants:
    """Express the rate of each step of the decoding schedule through log-determinants.

    Args:
        linear: True for the rates of linear MMSE, and False for those of MMSE-SIC.
    """
    schedule = schedule_of(layout)
    step_users = [step.user for step in (*schedule.private, *schedule.common)]
    step_terms = _terms_by_step(layout, linear)

    # Each user numbers its own terms. Those with descriptions come first, for all users alike.
    described: list[dict[_Term, int]] = [{} for _ in range(layout.users)]
    plain: list[dict[_Term, int]] = [{} for _ in range(layout.users)]
    for user, terms in zip(step_users, step_terms, strict=True):
        for term in terms:
            numbering = described[user] if term.has_descriptions else plain[user]
            numbering.setdefault(term, len(numbering))
    first_plain = max(map(len, described))
    count = first_plain + max(map(len, plain))

    streams = np.zeros((layout.users, count, len(layout.all_names)), bool)
    coefficients = np.zeros((len(step_terms), layout.users, count))
    for step, (user, terms) in enumerate(zip(step_users, step_terms, strict=True)):
        for term, coefficient in terms.items():
            if term.has_descriptions:
                place = described[user][term]
            else:
                place = first_plain + plain[user][term]
            streams[user, place, list(term.streams)] = True
            coefficients[step, user, place] = coefficient
    has_descriptions = np.arange(count) < first_plain
    return Determinants(streams, has_descriptions, coefficients / (np.log(2) * layout.slots))


def _terms_by_step(layout: Layout, linear: bool) -> list[dict[_Term, int]]:
    """List each step's log-determinants with their non-zero coefficients, private steps first.

    Let L(S) be the log-determinant over the streams S. With MMSE-SIC, a step's rate is L(received)
    - L(received without the step's streams). With linear MMSE, it is the sum of that difference
    over the step's streams, taken one at a time. Private streams are decoded with the help of the
    descriptions, and the layer that carries those loses the rate that they take.
    """
    schedule = schedule_of(layout)
    all_streams = frozenset(range(len(layout.all_names)))
    step_terms = []
    for step in (*schedule.private, *schedule.common):
        terms: Counter[_Term] = Counter()
        received = all_streams.difference(step.cancelled)
        is_private = step.layer is None
        groups = [(stream,) for stream in step.streams] if linear else [step.streams]
        for group in groups:
            terms[_Term(received, has_descriptions=is_private)] += 1
            terms[_Term(received.difference(group), has_descriptions=is_private)] -= 1
        if not is_private and step.layer == schedule.carrier:
            remaining = all_streams.difference(schedule.private[step.user].cancelled)
            terms[_Term(remaining, has_descriptions=True)] -= 1
            terms[_Term(remaining, has_descriptions=False)] += 1
        step_terms.append({term: count for term, count in terms.items() if count})
    return step_terms
