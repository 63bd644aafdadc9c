"""Link adaptation refers to the codewords that are sent, and meets its targets or says so."""

import numpy as np
import pytest
from pytest import approx

import misolink as ml
from cases import run, usual
from frames import Split
from misolink.coding import prediction
from misolink.coding.mcs import McsTable
from misolink.coding.prediction import BlerPredictor, TrueChannel, _mismatched_moments
from misolink.coding.qam import Qam
from misolink.engine.designing import design_context, design_point
from misolink.engine.simulator import single_case
from misolink.link import adaptation
from misolink.link.adaptation import Forecast
from misolink.link.measurement import Link
from misolink.signals.layout import Layout

SLOW = {"type": "nr-ldpc", "symbols": 50, "fades": 1}
TABLE = McsTable(ml.LdpcCode(symbols=50, target_bler=0.1), 0)


def adapted(channel, scheme, snr_db, frames, code, **options):
    (point,) = run(channel, scheme, snr_db, frames, modulation="adaptive", code=code, **options)
    return point


class Lottery(ml.Scheme):
    """Serves the first user in a share of the fades that the second user's phase picks."""

    delay, streams = 0, (1, 0)
    share = 1 / 16

    def transmit(self, frame):
        served = np.angle(frame.channel(1, 0)[0]) % (2 * np.pi) <= 2 * np.pi * self.share
        h = frame.channel(0, 0)
        yield served * h / np.linalg.norm(h, axis=0) * frame.symbols[0][0]


class Always(Lottery):
    share = 1


@pytest.mark.parametrize("target", [None, 0.1])
def test_a_stream_that_is_seldom_sent_gets_the_mcs_of_one_that_always_is(target):
    channel, code = ml.ExponentialChannel(4, 0), SLOW | {"target_bler": target}
    seldom = adapted(channel, Lottery(powers=[1]), 0, 50, code)
    always = adapted(channel, Always(powers=[1]), 0, 50, code)
    bits = [point.curve.mcs[0, 0, 0, 1] for point in (seldom, always)]
    assert bits[0] == approx(bits[1], rel=0.2) and bits[1] > 0  # one step of the table


def test_a_codeword_that_is_sent_in_some_fades_has_erasures():
    class Often(Lottery):
        share = 0.5

    code = SLOW | {"fades": 2, "target_bler": 0.1}
    point = adapted(ml.ExponentialChannel(4, 0), Often(powers=[10]), 10, 10_000, code)
    bits, k = point.curve.mcs[0, 0, 0]
    assert 0.2 < k / (50 * bits) < 0.5 and point.bler.low[0] < 0.1


class Linear:
    """A predictor whose BLER is `slope` times the message's bits."""

    def __init__(self, slope):
        self.slope = slope

    def success(self, entry):
        return np.array([max(1 - self.slope * entry.k, 0)])


def chain_of_two(first_sent, successive=True):
    predictors = [{0: Linear(1e-3)}, {0: Linear(1e-3)}]
    return Forecast(predictors, [np.array([first_sent]), np.ones(1)], successive)


@pytest.mark.parametrize(
    ("first_sent", "successive", "bits"),
    [(1, True, [44, 51]), (1e-6, True, [44, 96]), (1, False, [96, 96])],
)
def test_the_target_is_divided_along_the_chain_of_cancellation(first_sent, successive, bits):
    """Half of the target allows 50 bits, and all of it 100. The table has 44, 51, 96 and 108."""
    layout = Layout(slots=1, streams=(2,))
    forecast = chain_of_two(first_sent, successive)
    mcs = adaptation._below_target(TABLE, layout, forecast, np.ones(2, bool))
    assert mcs[:, 1].tolist() == bits


def test_a_word_that_is_seldom_sent_need_not_spare_the_later_ones():
    layout = Layout(slots=1, streams=(2,))
    predictors = [{0: Linear(3e-3)}, {0: Linear(3e-3)}]
    chosen = []
    for later_sent in (1, 1e-6):
        forecast = Forecast(predictors, [np.ones(1), np.array([later_sent])], True)
        chosen.append(adaptation._most_throughput(TABLE, layout, forecast, 0.1)[0, 1])
    # k (1 - 0.003 k) peaks at 167, and with the later stream's 83 bits at stake, at 125.
    assert chosen == approx([125, 167], abs=10)


@pytest.mark.parametrize("bits", [2, 4, 8])
def test_the_information_of_mismatched_llrs_is_that_of_a_simulation(bits):
    rng, qam, count = np.random.default_rng(1), Qam(bits), 100_000
    gain, noise, sinr = 0.8, 0.2, 8.0
    labels = rng.integers(2**bits, size=count)
    heard = gain * qam.points[labels] + rng.normal(0, (noise / 2) ** 0.5, (count, 2)) @ [1, 1j]
    signs = 2.0 * qam.to_bits(labels) - 1
    x = 1 - np.logaddexp(0, signs * qam.llr(heard, sinr)).mean(axis=1) / np.log(2)
    truth = TrueChannel(np.array([gain + 0j]), np.array([noise]))
    mean, _ = _mismatched_moments(bits, np.array([sinr]), truth)
    assert mean[0] == approx(x.mean(), abs=4 * x.std() / count**0.5 + 0.003)  # and the quadrature


@pytest.mark.parametrize("scheme", ["amat", Split(), {"type": "amat", "receiver": "lmmse"}])
def test_the_true_gain_and_noise_are_those_of_the_estimates_in_one_fade(scheme):
    simulator = ml.Simulator(usual(), scheme, seed=1, receiver_csi=ml.Pilots(4, 100))
    case, count = single_case(simulator), 20_000
    context, design = design_context(case, 0, 5, 0), design_point(case, 0, 5, 0).design
    held = np.zeros(count, int)
    link = Link.of(context.transmitter, design, context.sample(8), context.receiver, fades=held)
    for step, stage in link.stages.items():
        truth = link.true_channel(step, stage.view.detection(stage.receiver))
        errors = stage.estimates - truth.gain * link.payload.symbols[step.streams]
        assert (abs(errors) ** 2 / truth.noise).mean(axis=1) == approx(1, abs=4 / count**0.5)


def test_the_target_is_met_with_pilots_in_slow_fading():
    """Adaptation that takes the estimation error as noise loses a fifth of the codewords here."""
    channel, code = ml.ExponentialChannel(8, 0, users=1), SLOW | {"target_bler": 0.05}
    point = adapted(channel, "zf", 3, 30_000, code, receiver_csi=ml.Pilots(8, 100))
    assert point.total_bler.low < 0.05 and point.total_bler.high > 0.02


class Boastful(ml.Lmmse):
    def rate(self, view):
        return ml.MmseSic().rate(view)

    def detect(self, view):
        found = super().detect(view)
        return ml.Detection(4 * found.sinr, found.weights)


def test_a_missed_target_is_marked():
    scheme, code = {"type": "sbf", "receiver": Boastful()}, SLOW | {"target_bler": 0.1}
    with pytest.warns(ml.InputWarning, match="misses target_bler"):
        results = run(usual(), scheme, 5, 3000, modulation="adaptive", code=code, out="a.h5")
    assert ml.load("a.h5")[0].marks == ("target_bler not met",) and results[0].achievable
    assert "# A stream's BLER" in str(results)


def test_a_floor_that_adaptation_breaks_is_marked():
    scheme = ml.Optimized("sbf", min_rates=[0, 0.2], frames=200, free="powers")
    code = SLOW | {"target_bler": 0.01}
    with pytest.warns(ml.InputWarning, match="user B falls short of 0.2"):
        point = adapted(usual(gain_db=(0, -25)), scheme, 15, 100, code)
    assert point.mcs[1] == "off" and point.marks == ("min_rates not met",)


def test_turning_every_stream_off_is_reported():
    with pytest.warns(ml.InputWarning, match="turned every stream off"):
        results = run(usual(), "sbf", -40, 50, modulation="adaptive", code=SLOW)
    assert "link adaptation sends nothing" in str(results)


def test_a_user_who_is_turned_off_does_not_limit_a_layer():
    class Layered(ml.Scheme):
        streams = 0, 1
        common_streams = (ml.Common("AB", owner="A"),)

        def transmit(self, frame):
            yield frame.antenna(0) * (frame.common[0] + frame.symbols[1][0])

    channel = ml.ExponentialChannel(2, 0, gain_db=(0, -50))
    point = adapted(channel, Layered(powers=[10, 90]), 20, 500, SLOW | {"target_bler": 0.1})
    assert point.mcs[0] == "off" and point.throughput > 1


def test_the_bound_that_spares_mismatched_llrs_changes_no_prediction(monkeypatch):
    rng = np.random.default_rng(2)
    frames = 400
    sinr = 4 * rng.exponential(size=frames)
    errors = rng.normal(0, 0.2, (frames, 2)) @ [1, 1j]
    truth = TrueChannel(1 + errors, 0.9 / sinr)
    words = np.arange(frames)[:, None]
    predictor = BlerPredictor(sinr, np.ones(frames), words, 1, truth)
    entries = TABLE.entries.values()
    monkeypatch.setattr(prediction, "_waterfall", lambda *code: (0.0, 1.0))
    with_bound = [predictor.success(entry) for entry in entries]
    assert 8 not in predictor._moments_by_bits
    monkeypatch.setattr(predictor, "_is_out_of_reach", lambda bits, rate: False)
    assert np.array_equal(with_bound, [predictor.success(entry) for entry in entries])
