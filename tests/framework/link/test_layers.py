"""Common streams that only some users decode."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import misolink as ml
from cases import all_near, logdet, run, two_pairs
from frames import Split, TwoLayers


class OneAntennaNoma(ml.Scheme):
    streams = (1, 0, 0)
    common_streams = (ml.Common("ABC", owner="C"), ml.Common("AB", owner="B"))

    def transmit(self, frame):
        yield frame.antenna(0) * (frame.symbols[0][0] + frame.common[0] + frame.common[1])


class ByHand(TwoLayers):
    precoder = "dominant"

    def transmit(self, frame):
        private = sum(W @ s for W, s in zip(frame.beams, frame.symbols, strict=True))
        beams = np.column_stack([frame.antenna(0), frame.beams[0], frame.beams[2]])
        yield private + beams @ frame.common


STAIRS = ml.ExponentialChannel(2, 0, gain_db=(0, -10, -20))


def test_noma_has_its_reference_rates_and_pays_the_owners():
    (point,) = run(STAIRS, OneAntennaNoma(powers=[10, 890, 100]), 30, 50_000)
    assert all_near(point, "layer_rates", [1.989, 2.155])
    assert all_near(point, "user_rates", [2.907, 2.155, 1.989])
    assert point.common_rate == approx(point.layer_rates.sum())


def test_two_layers_have_their_reference_rates():
    (point,) = run(two_pairs(), ByHand(powers=[2, 2, 2, 2, 792, 100, 100]), 30, 50_000)
    assert all_near(point, "layer_rates", [1.590, 2.893, 3.434])
    assert point.private_rates == approx([0.387, 0.280, 0.371, 0.609], abs=0.015)
    outer, first, second = point.layer_rates
    shared = outer / 4 + np.repeat([first, second], 2) / 2
    assert point.user_rates == approx(point.private_rates + shared)


SUBSETS = st.lists(st.integers(0, 2), min_size=1, max_size=3, unique=True).map(sorted).map(tuple)


@given(st.lists(SUBSETS, min_size=1, max_size=4), st.integers(0, 99))
def test_any_layers_have_the_rates_of_dense_determinants(commons, seed):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((2, 3, 3 + len(commons), 2)) @ [1, 1j]  # (slots, antennas, streams)

    class Dense(ml.Scheme):
        slots, common_streams = 2, commons

        def transmit(self, frame):
            symbols = [own[0] for own in frame.symbols] + list(frame.common)
            for slot in x:
                yield sum(beam * s for beam, s in zip(slot.T, symbols, strict=True))

    scheme, channel = Dense(powers=np.ones(x.shape[2])), ml.ExponentialChannel(3, 0.5, (0, 2, 4))
    results = run(channel, scheme, 30, 20, out="dense.h5", force=True)
    point, h = results[0], results.trace()["channel"]
    layers = [[] for _ in point.layout.layers]
    for user in range(3):
        columns, left = np.einsum("ftm,tms->fts", h[:, :, user].conj(), x), set(range(x.shape[2]))
        steps = [(own, rates) for own, rates in zip(point.layout.layers, layers, strict=True)]
        steps = [(own.streams, rates) for own, rates in steps if user in own.users]
        for streams, rates in [*steps, ([user], private := [])]:
            before = logdet(columns[..., sorted(left)])
            left -= set(streams)
            rates.append((before - logdet(columns[..., sorted(left)])).mean() / 2)
        assert point.private_rates[user] == approx(private[0])
    assert point.layer_rates == approx([min(rates) for rates in layers])
    assert point.user_rates.sum() == approx(point.sum_rate)


def test_naming_every_user_is_the_same_as_counting():
    class Named(Split):
        common_streams = ("ABCD",)

    counted, named = run(two_pairs(), [Split(), Named()], 20, 500, modulation="qpsk")
    assert named.sum_rate == approx(counted.sum_rate)
    assert named.ber.rate == approx(counted.ber.rate)


def test_a_default_beam_serves_its_own_users():
    beams = ml.design(TwoLayers(), two_pairs(), 20).common_beams
    gains = np.einsum("mc,kmn,nc->ck", beams.conj(), two_pairs().covariances(), beams).real
    assert gains[1, :2].min() > 3 > 1 > gains[1, 2:].max()
    assert gains[2, 2:].min() > 3 > 1 > gains[2, :2].max()


def test_errors_propagate_through_the_layers():
    """With equal powers nothing can be told apart, and with steep ones nearly everything."""
    steep, flat = OneAntennaNoma(powers=[1e4, 1e6, 1e5]), OneAntennaNoma(powers=[1e5] * 3)
    good, bad = run(
        ml.ExponentialChannel(2, 0, users=3), [steep, flat], 61, 2000, modulation="qpsk"
    )
    assert good.ber.rate.max() < 0.002 and bad.ber.rate.min() > 0.1


def test_the_intervals_of_tied_layers_cover_their_rates():
    """Each layer's users have the same ergodic rate, so each minimum is biased low."""
    from scipy.special import exp1

    class Stacked(ml.Scheme):
        streams, common_streams = 0, ("ABCDEF", "ABC", "DEF")

        def transmit(self, frame):
            yield frame.antenna(0) * sum(frame.common[1:], frame.common[0])

    def mean_log(power):
        return np.exp(1 / power) * exp1(1 / power) / np.log(2)

    exact = mean_log(100) - mean_log(20) + 2 * (mean_log(20) - mean_log(10))
    channel, scheme = ml.ExponentialChannel(2, 0, users=6), Stacked(powers=[80, 10, 10])
    points = [run(channel, scheme, 20, 200, seed)[0] for seed in range(40)]
    assert sum(abs(p.sum_rate - exact) <= p.sum_rate_ci95 for p in points) >= 35  # 95% less 2 s.e.


@pytest.mark.parametrize(
    ("commons", "message"),
    [
        (("ABE",), "E"),
        (((0, 7),), "H"),
        (("AAB",), "each of its users once"),
        (({"users": "AB", "owner": "C"},), "an owner must decode its stream"),
    ],
)
def test_a_wrong_layer_is_refused(commons, message):
    with pytest.raises((ml.InputError, ml.ComponentError), match=message):
        run(two_pairs(), type("Wrong", (Split,), {"common_streams": commons})(), 10, 10)


def test_tables_and_records_have_the_layers():
    results = run(two_pairs(), TwoLayers(), 20, 200)
    (record,) = results.records()
    assert record["layer_rates"] == approx(results[0].layer_rates)
    assert all(f"{rate:.3f} +-" in results.table(streams=True) for rate in results[0].layer_rates)
