"""Numbered scenarios: first a set that covers every pair of values, and then random ones."""

import random
from functools import cache
from itertools import combinations, product

from crosscheck.features import DELICATE, FEATURES, RULES, SLOW, broken_rules, plainest, settings_of
from crosscheck.scenario import Scenario

SLOW_WEIGHT = 0.1  # how likely a slow value is in a random scenario, relative to the others
RULED = [name for name in FEATURES if any(name in rule.features for rule in RULES)]


def scenario(number, series=0):
    """Return a scenario by its number. Each series has other draws, and other random scenarios."""
    if number < len(pairwise()):
        return Scenario(number, series, pairwise()[number])
    rng = random.Random(f"{series} {number}")
    values = {}
    for feature in rng.sample(list(FEATURES), len(FEATURES)):
        names = allowed(values, feature)
        weights = [SLOW_WEIGHT if name in SLOW.get(feature, ()) else 1 for name in names]
        values[feature] = rng.choices(names, weights)[0]
    return Scenario(number, series, in_order(values))


def all_pairs():
    """List every two values of different features, as sets of (feature, value)."""
    pairs = []
    for first, second in combinations(FEATURES, 2):
        for one, other in product(FEATURES[first], FEATURES[second]):
            pairs.append(frozenset([(first, one), (second, other)]))
    return pairs


def pairs_in(values):
    return {frozenset(pair) for pair in combinations(values.items(), 2)}


def has_meaning(values):
    """Tell whether some scenario with these values breaks no rule."""
    return _can_complete(frozenset(item for item in values.items() if item[0] in RULED))


@cache
def pairwise():
    """List the delicate scenarios, those that run each other pair, and those to be refused."""
    rng = random.Random(0)
    found = [_covering(dict(values), set(), rng) for values in DELICATE]
    missing = set(all_pairs()).difference(*map(pairs_in, found))
    for pair in all_pairs():
        if pair in missing and has_meaning(dict(pair)):
            found.append(_covering(dict(sorted(pair)), missing, rng))
            missing -= pairs_in(found[-1])
    return found + _refused()


def allowed(values, feature):
    return [name for name in FEATURES[feature] if has_meaning(values | {feature: name})]


def in_order(values):
    return {feature: values[feature] for feature in FEATURES}


@cache
def _forbidden():
    """List each way to break a rule, as a set of (feature, value)."""
    found = []
    for rule in RULES:
        for names in product(*(FEATURES[feature] for feature in rule.features)):
            values = dict(zip(rule.features, names, strict=True))
            if rule.applies(settings_of(values)):
                found.append(frozenset(values.items()))
    return found


@cache
def _can_complete(items):
    decided = {feature for feature, _ in items}
    left = {feature: list(FEATURES[feature]) for feature in RULED if feature not in decided}
    for forbidden in _forbidden():
        lacking = forbidden - items
        if not lacking:
            return False
        if len(lacking) == 1:
            ((feature, name),) = lacking
            if name in left.get(feature, ()):
                left[feature].remove(name)
    if not left:
        return True
    # The feature with the fewest values left shows a dead end soonest.
    feature = min(left, key=lambda each: len(left[each]))
    return any(_can_complete(items | {(feature, name)}) for name in left[feature])


def _covering(values, missing, rng):
    """Give each other feature the value that covers the most missing pairs, or else a plain one."""
    for feature in rng.sample(list(FEATURES), len(FEATURES)):
        if feature in values:
            continue
        gains = {}
        for name in FEATURES[feature]:
            count = sum({(feature, name), item} in missing for item in values.items())
            gains[name] = count + rng.random() if count else 0  # chance breaks the ties
        ranked = sorted(gains, key=gains.get, reverse=True)
        values[feature] = next(name for name in ranked if has_meaning(values | {feature: name}))
    return in_order(values)


def _refused():
    """List each way to break a rule, with the other features as plain as they can be."""
    found = []
    for forbidden in _forbidden():
        values = dict(forbidden)
        for feature in FEATURES:
            if feature not in values:
                values[feature] = _least_broken(values, feature)
        can_be_written = all(rule.words for rule in broken_rules(values))
        if can_be_written and values not in found:
            found.append(in_order(values))
    return found


def _least_broken(values, feature):
    if feature not in RULED:
        return plainest(feature)

    def cost(name):
        rules = broken_rules(values | {feature: name})
        return sum(rule.words is None for rule in rules), len(rules)

    return min(FEATURES[feature], key=cost)
