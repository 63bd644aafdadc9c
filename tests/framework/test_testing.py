import numpy as np
import pytest

import misolink as ml
from cases import usual
from misolink.components.component import arguments
from misolink.components.registry import find, installed
from misolink.testing import check

BUILT_IN = [
    (kind, name)
    for kind in ("scheme", "precoder", "allocator", "receiver")
    for name in installed(kind)
]
BRIEF = {"frames": 16, "iterations": 2}  # a search need not be good to pass the check


def component(base, method, body, **more):
    return type("Mine", (base,), {method: body, **more})


@pytest.mark.parametrize(("kind", "name"), BUILT_IN)
def test_built_in_components_pass(kind, name, short_search):
    found = find(kind, name)
    brief = {key: BRIEF[key] for key in BRIEF.keys() & arguments(found)[0].keys()}
    if name == "unit":  # one stream of power 1 is within each budget that is tried
        assert check(found(), scheme="tdma") is None
    elif name == "fractions":
        assert check(found(values=[1, 2]), scheme="sbf") is None
    else:
        assert check(found(**brief)) is None


@pytest.mark.parametrize(
    "channel",
    [
        usual(time_correlation=0.9),
        ml.ExponentialChannel(3, "random", "random", 5),
        ml.OneRingChannel(8, [0, 40], 5),
        ml.RecordedChannel(np.random.default_rng(0).standard_normal((9, 2, 3, 2)) @ [1, 1j]),
    ],
    ids=lambda channel: type(channel).__name__,
)
def test_built_in_channels_pass(channel):
    assert check(channel) is None


def boastful(_, view):
    found = ml.Lmmse().detect(view)
    return ml.Detection(2 * found.sinr, found.weights)


def mirrored(_, view):
    found = ml.Lmmse().detect(view)
    estimates = (found.weights.conj() * view.samples).sum(axis=1)
    return ml.Detection(found.sinr, estimates=estimates.conj() if view.modulation else estimates)


def unseeded(_, context):
    return np.linalg.qr(np.random.default_rng().standard_normal((2, context.antennas, 1)))[0]


def channel_with(draw):
    return component(ml.Channel, "draw", draw, covariances=lambda _: usual().covariances())


@pytest.mark.parametrize(
    ("faulty", "message"),
    [
        (component(ml.Precoder, "beams", lambda _, c: np.ones((2, 4))), "Mine.beams.*norm 2"),
        (component(ml.Precoder, "beams", lambda _, c: np.eye(4)), r"Mine.beams.*shape \(4, 4\)"),
        (component(ml.Precoder, "beams", unseeded), "context.rng"),
        (component(ml.Precoder, "beam", unseeded), r"Mine must define beams\(\)"),
        (component(ml.PowerAllocator, "powers", lambda _, c, b: [np.nan, 1]), "Mine.powers.*NaN"),
        (component(ml.PowerAllocator, "powers", lambda _, c, b: [-1, 1]), "Mine.powers.*negative"),
        (component(ml.PowerAllocator, "powers", lambda _, c, b: None), "Mine.powers must give"),
        (component(ml.PowerAllocator, "powers", lambda _, c, b: [c.budget] * 2), "Mine spends 2"),
        (component(ml.Receiver, "detect", mirrored), "Mine.detect gets.*bits wrong"),
        (component(ml.Receiver, "detect", boastful), "Mine.detect.*times what"),
        (component(ml.Receiver, "detect", lambda _, v: v.combine(v.gains)), "Mine.detect.*shape"),
        (component(ml.Receiver, "detect", lambda _, v: v.samples), "Mine.detect must return"),
        (component(ml.Lmmse, "rate", lambda _, v: np.full(v.frames, 99)), "Mine.rate exceeds"),
        (
            component(ml.Scheme, "transmit", lambda _, f: [f.channel(0, 0) * f.symbols[0]]),
            "fed back",
        ),
        (channel_with(lambda _, *a: usual().draw(*a).conj()), "Mine.draw.*conjugate"),
        (channel_with(lambda _, *a: usual().draw(*a) * 1.2), "Mine.draw.*scale"),
        (channel_with(lambda _, *a: usual().draw(*a).T), "Mine.draw returned shape"),
        (channel_with(lambda _, rng, *a: usual().draw(np.random.default_rng(), *a)), "`rng` alone"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_faults_are_named(faulty, message):
    with pytest.raises(ml.InputError, match=message):
        check(faulty)
