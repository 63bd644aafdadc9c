"""What a user's scheme may write, and what it may not."""

import numpy as np
import pytest
from pytest import approx

import misolink as ml
from cases import run, usual


def scheme_of(transmit, **declared):
    return type("Mine", (ml.Scheme,), {"transmit": lambda _, frame: transmit(frame), **declared})()


@pytest.mark.parametrize("frames", [1, 2, 3, 4, 5, 50])
def test_linear_forms_follow_numpy_whatever_the_number_of_frames(frames):
    """Few frames make a per-frame array as long as a beam, which must not confuse the two."""
    mix = np.random.default_rng(0).standard_normal((4, 2, 2)) @ [1, 1j]

    def transmit(frame):
        a, b = frame.symbols
        yield mix @ a - mix @ b[::-1] / 2
        h = frame.channel(0, 0)
        matrix = np.stack([h, frame.channel(1, 0)], axis=1)
        yield matrix @ (np.array([1, 2j]) * b[0] + a) + h * (h[1].conj() * a[1])
        yield [frame.heard(1, 1), 0, -a[0], np.array([1, 3]) @ b]

    scheme = scheme_of(transmit, slots=3, streams=(2, 2), powers=[1, 4, 9, 16])
    trace = run(usual(), scheme, 60, frames, out="t.h5").trace()
    for s, h, x in zip(
        trace["symbols"] * [1, 2, 3, 4], trace["channel"], trace["transmitted"], strict=True
    ):
        a, b = s[:2], s[2:]
        assert x[0] == approx(mix @ a - mix @ b[::-1] / 2)
        assert x[1] == approx(
            h[0].T @ (np.array([1, 2j]) * b[0] + a) + h[0, 0] * h[0, 0, 1].conj() * a[1]
        )
        assert x[2] == approx([np.vdot(h[1, 1], x[1]), 0, -a[0], b[0] + 3 * b[1]])
    assert not ml.analysis.verify("t.h5").problems


@pytest.mark.parametrize(
    "nonlinear",
    [
        lambda a, b: a * b,
        lambda a, b: a / b,
        lambda a, b: a**2,
        lambda a, b: abs(a),
        lambda a, b: np.real(a),
        lambda a, b: np.exp(a),
        lambda a, b: a + 1,
        lambda a, b: a if b else b,
    ],
)
def test_what_is_not_linear_is_refused(nonlinear):
    def transmit(frame):
        yield frame.antenna(0) * nonlinear(*frame.symbols[0])

    with pytest.raises(ml.ComponentError, match=r"Mine.transmit.*linear combinations"):
        run(usual(), scheme_of(transmit, streams=2), 10, 10)


@pytest.mark.parametrize("peek", [lambda f: f.channel(0, 1), lambda f: f.heard(1, 2, 0)])
def test_peeking_raises(peek):
    def transmit(frame):
        yield frame.antenna(0) * frame.symbols[0]
        peek(frame)

    with pytest.raises(ml.CausalityError, match=r"in slot 1 the channel of slot \d.*delay is 3"):
        run(usual(), scheme_of(transmit, slots=3), 10, 10, delay=3)


@pytest.mark.parametrize(
    ("slots", "message"),
    [
        (lambda f, x: [x], "slot 1: this slot is missing"),
        (lambda f, x: [x, x, x], "more than the 2 slots"),
        (lambda f, x: x, "must `yield`"),
        (lambda f, x: [x, f.symbols[0][0]], "put it on a beam"),
        (lambda f, x: [x, np.ones(3) * f.symbols[0][0]], "3 entries where 4"),
        (lambda f, x: [x, x * np.nan], "nan"),
        (lambda f, x: [0, 0], "power of 0"),
        (lambda f, x: [x, f.channel(0, -1)], "history = 1"),
        (lambda f, x: [x, f.gain("relay") * x], "unknown gain"),
    ],
)
def test_slips_name_the_class_and_method(slots, message):
    scheme = scheme_of(lambda frame: slots(frame, frame.antenna(0) * frame.symbols[0]), slots=2)
    with pytest.raises(ml.ComponentError, match=f"Mine.transmit.*{message}"):
        run(usual(), scheme, 10, 10)


def test_equal_scales_a_relay_of_a_relay():
    def transmit(frame):
        yield frame.antenna(0) * frame.symbols[0]
        yield frame.antenna(0) * frame.heard(1, 0)
        yield frame.antenna(0) * frame.heard(1, 1)

    powers = ml.design(scheme_of(transmit, slots=3), usual(gain_db=10 * np.log10(2)), 0).powers
    assert powers == approx(3 / (1 + 2 + 4), rel=4e-3)  # four standard errors at the sample cap


def test_a_norm_over_all_frames_is_refused():
    def transmit(frame):
        h = frame.channel(0, 0)
        yield h / np.linalg.norm(h) * frame.symbols[0]

    with pytest.raises(ml.ComponentError, match="Mine.transmit mixes frames"):
        run(usual(), scheme_of(transmit, delay=0), 10, 10)
