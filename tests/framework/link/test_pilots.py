"""Receivers that know only estimates of the channels."""

import numpy as np
import pytest
from pytest import approx

import misolink as ml
from cases import LINK_POWERS, errors_near, logdet, run, usual
from misolink_schemes import SAMAT, SBF

ENDLESS = 10**12  # a block that makes the pilots free


def rates_near(point, values):
    return (abs(point.user_rates - values) < 4 / 1.96 * point.user_rates_ci95 + 0.01).all()


@pytest.mark.parametrize(
    ("symbols", "sbf", "ber", "samat"),
    [
        (4, (2.861, 2.648), (0.0452, 0.0533), (5.266, 5.082)),
        (16, (3.152, 2.920), (0.0363, 0.0439), (5.554, 5.329)),
    ],
)
def test_the_reference_values(symbols, sbf, ber, samat):
    pilots = ml.Pilots(symbols, ENDLESS)
    (point,) = run(usual(), "sbf", 10, 50_000, modulation="qpsk", receiver_csi=pilots)
    assert rates_near(point, sbf) and errors_near(point.ber, ber, 0.01)
    (point,) = run(usual(), SAMAT(powers=LINK_POWERS), 31.5, 20_000, receiver_csi=pilots)
    assert rates_near(point, samat)


def test_pilots_cost_their_share_of_a_block():
    options = {"modulation": "qpsk", "code": {"type": "nr-ldpc", "symbols": 100, "rate": 0.5}}
    free, paid = (
        run(usual(), "sbf", 20, 500, receiver_csi=ml.Pilots(5, block), **options)[0]
        for block in (ENDLESS, 20)
    )
    assert paid.sum_rate == approx(0.75 * free.sum_rate)
    assert (paid.throughput, free.throughput) == approx((1.5, 2))


@pytest.mark.parametrize("block", [1, 30])
def test_the_error_is_extra_noise_that_a_block_shares(block):
    x = np.random.default_rng(0).standard_normal((2, 4, 3, 2)) @ [1, 1j]

    class Dense(ml.Scheme):
        slots, streams = 2, (2, 1)

        def transmit(self, frame):
            symbols = [*frame.symbols[0], *frame.symbols[1]]
            for slot in x:
                yield sum(beam * s for beam, s in zip(slot.T, symbols, strict=True))

    channel, pilots = usual(coherence_slots=block), ml.Pilots(6, 30)
    trace = run(channel, Dense(powers=[0.1] * 3), 6, 50, receiver_csi=pilots, out="a.h5").trace()
    x, R = x * 0.1**0.5, channel.covariances()[0]
    C = R - R @ np.linalg.inv(R + 4 / (6 * 10**0.6) * np.eye(4)) @ R
    extra = np.einsum("mn,snk,tmk->st", C, x, x.conj())
    root = np.linalg.cholesky(np.eye(2) + (extra if block > 1 else np.diag(np.diag(extra))))
    known = trace["channel_estimates"][:, :, 0]
    white = np.linalg.inv(root) @ np.einsum("ftm,tms->fts", known.conj(), x)
    assert trace["rates"][:, 0] == approx(0.8 * (logdet(white) - logdet(white[..., 2:])) / 2)
    assert (known[:, 0] == known[:, 1]).all() == (block > 1)


def test_the_errors_of_a_plain_and_a_conjugated_slot_are_uncorrelated():
    class Repeated(ml.Scheme):
        slots = 2

        def transmit(self, frame):
            yield frame.antenna(0) * frame.symbols[0][0]
            yield frame.antenna(0) * frame.symbols[0][0].conj()

    channel = ml.ExponentialChannel(2, 0, users=1, coherence_slots=10)
    trace = run(channel, Repeated(), 10, 50, receiver_csi=ml.Pilots(2), out="a.h5").trace()
    # The error e adds e* s to one sample and e s to the other, and E[e* e*] is 0.
    noise = 1 + 10 * 0.1 / 1.1
    gain = abs(trace["channel_estimates"][:, 0, 0, 0]) ** 2
    assert trace["rates"][:, 0] == approx(0.8 * np.log2(1 + 2 * 10 * gain / noise) / 2)


def test_estimates_are_linear_mmse_and_feedback_acts_on_them():
    results = run(
        usual(), "zf", 0, 8000, receiver_csi=ml.Pilots(4, 50), trace_frames="all", out="a.h5"
    )
    h, known = (results.trace()[name][:, 0] for name in ("channel", "channel_estimates"))
    R, error = usual().covariances()[0], (h - known)[:, 0]
    C = R - R @ np.linalg.inv(R + np.eye(4)) @ R
    assert error.T @ error.conj() / 8000 == approx(C, abs=4 * C[0, 0].real / 8000**0.5)
    to_b = np.einsum("fm,fm->f", known[:, 1].conj(), results.trace()["transmitted"][:, 0])
    symbols = results.trace()["symbols"][:, 1]
    assert abs(np.angle(to_b / symbols)).max() < 1e-6  # A's beam is nulled at B's estimate


def test_a_receiver_sees_the_estimates_and_the_extra_noise_alone():
    seen = []

    class Spy(ml.Lmmse):
        def detect(self, view):
            seen.append((view.user, view.channels, view.gains.copy(), view.extra_noise))
            return super().detect(view)

    pilots = ml.Pilots(4, 50)
    results = run(usual(), SBF(receiver=Spy()), 0, 30, receiver_csi=pilots, out="a.h5")
    _, channel, gains, extra = next(each for each in reversed(seen) if each[0] == 0)
    known, design = results.trace()["channel_estimates"][:, 0], results[0].design()
    assert channel[0] == approx(np.moveaxis(known, 0, -1))
    beams, R = design.beams[..., 0] * 0.5**0.5, usual().covariances()[0]
    variance = np.einsum("sm,mn,sn", beams.conj(), R - R @ np.linalg.inv(R + np.eye(4)) @ R, beams)
    assert extra == approx(np.full((1, 30), variance.real))
    assert gains[:, 0] * (1 + extra) ** 0.5 == approx(beams @ known[:, 0].conj().T)


def test_a_sweep_over_the_pilots_has_a_best_number_and_says_what_was_known():
    sweep = {"receiver_csi.symbols": [4, 12, 60]}
    results = run(usual(), "sbf", 0, 4000, receiver_csi=ml.Pilots(4, 100), sweep=sweep)
    assert results.sum_rate.argmax() == 1 and "pilots" in str(results)
    assert "approximate" not in str(results)
    rician = ml.RicianChannel(4, (-20, 30), 3)
    assert "approximate" in str(run(rician, "sbf", 0, 50, receiver_csi=ml.Pilots(4, 100)))


@pytest.mark.parametrize(
    ("pilots", "block", "message"),
    [
        ({"symbols": 3, "block": 50}, 1, "at least 4 pilots"),
        ({"symbols": 8, "block": 8}, 1, "no room for data"),
        ({"symbols": 4}, 4, "no room for data in coherence_slots"),
        ({"symbols": 4}, 1, "length of a block"),
    ],
)
def test_wrong_pilots_are_refused(pilots, block, message):
    with pytest.raises(ml.InputError, match=message):
        run(usual(coherence_slots=block), "sbf", 0, 10, receiver_csi={"type": "pilots", **pilots})
