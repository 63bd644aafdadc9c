"""Gradients through `transmit`, and the search that uses them."""

import math
import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import misolink as ml
from cases import close, near, run, usual
from frames import Described, FreeRelays, Rich, Split, Tangled
from misolink.engine.designing import design_context, design_point
from misolink.engine.simulator import single_case
from misolink.optimization import validation
from misolink.optimization.autodiff.array import TapedArray
from misolink.optimization.autodiff.tape import Tape
from misolink.optimization.objective import Objective
from misolink.optimization.parametrization import Parametrization, SearchSpace
from misolink.optimization.utility import Smoothing, Utility
from misolink_schemes import RSMA, RSZF, SAMAT, SBF, VMAT, Digital, ErgodicPower

THREE = ml.ExponentialChannel(3, (0.9, 0.5, 0.7), (0, 2, 4), gain_db=(0, -3, 2))
THREE_IN_BLOCKS = ml.ExponentialChannel(3, 0.7, (0, 2, 4), coherence_slots=2)
ThreeUserMAT = runpy.run_path(Path(__file__).parents[3] / "scenarios/three_user_mat.py")[
    "ThreeUserMAT"
]
H = np.arange(15).reshape(3, 5) * (0.1 - 0.2j) + 1j


def differences(function, x, step=1e-6):
    return np.array([function(x + e) - function(x - e) for e in step * np.eye(len(x))]) / (2 * step)


@pytest.mark.parametrize(
    "function",
    [
        lambda w: w.conj().T @ H / (2 + abs(w[0, 0]) ** 1.5),
        lambda w: np.stack([w[:, 1], w[:, 1], H[:, 0]]).reshape(-1)[[0, 0, 4]] * w.real.mean(),
        lambda w: w / np.linalg.norm(w, axis=0, keepdims=True) - np.exp(1j * w.imag),
        lambda w: np.einsum("mb,mf,m->bf", w, H, w[:, 0]) + np.vdot(w[:, 0], w[:, 1]),
        lambda w: np.where(H.real > 0.5, np.outer(w[:, 0], H[0]), np.sqrt(w[1, 1])).sum(axis=1),
        lambda w: np.column_stack([w, H]).swapaxes(0, 1).dot(w[:, 0]) * np.cos(np.log(w[2, 0])),
        lambda w: np.maximum(abs(w), 1) * (w[:, 0] @ np.array([H, 2 * H]) @ H.T @ w)[0],
    ],
)
def test_the_tape_against_differences(function):
    def loss(w):
        return abs(function(w) - 0.3).sum()

    first, second = np.random.default_rng(1).standard_normal((2, 12))
    tape = Tape()
    out = loss(TapedArray(tape, tape.keep(first.view(complex).reshape(3, 2))))
    tape.replay({0: second.view(complex).reshape(3, 2)})
    slopes = tape.pull_back([(out.place, np.float64(1))])[0].conj().ravel().view(float)
    assert slopes == approx(
        differences(lambda x: loss(x.view(complex).reshape(3, 2)), second), abs=1e-6
    )


def objective_of(scheme, channel, utility="sum", **known):
    case = single_case(ml.Simulator(channel, scheme, seed=1, **known))
    context, design = design_context(case, 0, 15, 0), design_point(case, 0, 15, 0).design
    space = SearchSpace(context, design, np.ones(len(design.powers)), free=True)
    coordinates = Parametrization(space, space.start(design))
    x = coordinates.origin + 0.2 * np.random.default_rng(0).standard_normal(len(coordinates.origin))
    utility, csit = (
        Utility.of(context.layout, np.arange(1, context.users + 1), utility),
        context.sample(40),
    )
    return (
        Objective(context, csit, space, utility, coordinates.point(x)),
        coordinates,
        x,
        context,
        utility,
        csit,
    )


@pytest.mark.parametrize("utility", ["sum", "max-min", "proportional-fair"])
@pytest.mark.parametrize(
    ("scheme", "channel"),
    [
        (Described(powers=(1, 2, 1, 2, 20, 0.1, 0.1)), close()),
        (SAMAT(allocator="equal"), usual(2)),
        (VMAT(receiver="lmmse"), usual(3)),
        (Rich(), THREE),
        (Rich(receiver="lmmse"), THREE),
        (RSZF(allocator="equal"), THREE),
        (Tangled(), THREE),
        (Tangled(receiver="lmmse", label="pilots"), THREE),
        (Rich(label="pilots"), THREE_IN_BLOCKS),
        (Described(powers=(1, 2, 1, 2, 20, 0.1, 0.1), label="pilots"), close()),
        (ThreeUserMAT(powers=[0.1] * 12), ml.ExponentialChannel(2, 0.5, (0, 2, 4))),
    ],
    ids=lambda value: type(value).__name__,
)
@pytest.mark.filterwarnings("ignore:.*(the channel changes between|more pilots than)")
def test_the_objective_is_the_simulators_rate_and_has_its_gradient(scheme, channel, utility):
    known = {"current_csit": {"type": "noisy", "error": 0.1}}
    known["receiver_csi"] = ml.Pilots(4, 20) if scheme.label == "pilots" else "exact"
    objective, coordinates, x, context, utility, csit = objective_of(
        scheme, channel, utility, **known
    )
    objective.smoothing = Smoothing(0.3, carrier_rate=1)
    assert objective.space.differentiable
    slopes = differences(lambda x: objective.value(coordinates.point(x)), x)
    assert objective.with_gradient(coordinates, x)[1] == approx(slopes, abs=1e-6)
    objective.smoothing = Smoothing(1e-9, carrier_rate=-100)
    design = validation.at_budget(context, objective.space.design(coordinates.point(x)), csit)
    (score,) = validation.scores(context, utility, [design], iter([csit]))
    assert objective.value(coordinates.point(x)) == approx(score.value, abs=1e-6)


@given(
    st.lists(st.tuples(st.floats(0, 9), st.floats(0.1, 5)), min_size=1, max_size=6), st.floats(0, 9)
)
def test_max_min_shares_fill_like_water(users, common):
    private, weights = np.transpose(users)
    utility = Utility.of(ml.Layout(1, [1] * len(users), common_streams=1), weights, "max-min")
    (shares,) = utility.shares(private, np.array([common]))
    levels = (private + shares * common) / weights
    assert shares.sum() == approx(1) and levels[shares * common > 1e-9] == approx(levels.min())


class Fixed(ml.Channel):
    """The channels of Mao, Clerckx and Li (2018)."""

    def __init__(self, gamma, theta):
        self.h = np.array([np.ones(4), gamma * np.exp(1j * theta * np.arange(4))])

    def covariances(self):
        return self.h[:, :, None] * self.h[:, None].conj()

    def draw(self, rng, times, frames):
        return np.broadcast_to(self.h[..., None], (len(times), 2, 4, frames))


@pytest.mark.parametrize(
    ("gamma", "ninths", "rates"),
    [(1, 1, (9.8684, 11.6865)), (1, 4, (15.2511, 15.2511)), (0.3, 2, (9.9731, 10.2547))],
)
def test_fixed_channels(gamma, ninths, rates):
    schemes = [ml.Optimized(scheme, frames=64) for scheme in (SBF("slnr"), Split())]
    results = run(Fixed(gamma, ninths * np.pi / 9), schemes, 20, 2)
    assert results.sum_rate == approx(rates, abs=0.005) and results.power == approx(100)


def test_max_min_gives_rates_in_the_ratio_of_the_weights():
    channel = Fixed(0.3, 2 * np.pi / 9)
    for weights in ((1, 1), (3, 1)):
        scheme = ml.Optimized(Split(), weights=weights, objective="max-min", frames=64)
        a, b = run(channel, scheme, 20, 2)[0].user_rates
        assert a / b == approx(weights[0], rel=0.01) and a + b > 9.5


def test_the_common_rate_goes_to_the_heavier_user():
    for scheme in (
        ml.Optimized(Split(), weights=(1, 1.01)),
        Split(allocator=ErgodicPower((1, 1.01))),
    ):
        (point,) = run(close(), scheme, 30, 500)
        assert point.common_rate > 1 and point.user_rates - point.private_rates == approx(
            [0, point.common_rate]
        )


def test_free_powers_keeps_the_beams():
    own, tuned = (
        ml.design(s, usual(), 20) for s in (Split(), ml.Optimized(Split(), free="powers"))
    )
    assert (own.beams == tuned.beams).all() and (own.common_beams == tuned.common_beams).all()
    assert tuned.powers.sum() == approx(100) and tuned.powers != approx(own.powers)


class InTurn(FreeRelays):
    def transmit(self, frame):
        W, Q = frame.beams
        yield W[:, :2] @ frame.symbols[0]
        yield Q[:, :2] @ frame.symbols[1]
        yield frame.gain("relay_B") * W[:, 2] * frame.heard(1, 0) + frame.gain("relay_A") * Q[
            :, 2
        ] * frame.heard(0, 1)


@pytest.mark.parametrize(
    ("scheme", "gap", "frame"), [(FreeRelays(), 0.2, "SAMAT frame"), (InTurn(), 2.1, "VMAT frame")]
)
def test_free_relays_tie_joint_where_it_takes_their_frame(scheme, gap, frame):
    channel = ml.ExponentialChannel(4, (0.95, 0.9), (0, gap))
    mine, joint = run(channel, [ml.Optimized(scheme), "joint"], 40, 20_000)
    assert joint.choices == {frame: 1} and near(joint, mine.sum_rate, printed=0)


@pytest.mark.parametrize(("snr_db", "gain_db"), [(-50, 0), (120, 0), (115, -95), (-20, 40)])
def test_extreme_levels(snr_db, gain_db):
    own, tuned = run(
        usual(3, gain_db=gain_db),
        [FreeRelays(), ml.Optimized(FreeRelays(), frames=250)],
        snr_db,
        4000,
    )
    assert tuned.sum_rate > own.sum_rate and tuned.power == approx(
        tuned.budget, abs=2 * tuned.power_ci95 + 1e-9 * tuned.budget
    )


class Opaque(SBF):
    def transmit(self, frame):
        beams = np.array([frame.beams[0, :, 0], frame.beams[1, :, 0]])
        yield beams[0] * frame.symbols[0][0] + beams[1] * frame.symbols[1][0]


def test_a_transmit_that_the_tape_cannot_follow():
    assert not objective_of(Opaque(), usual(2))[0].space.differentiable
    slow, fast = run(
        usual(2), [ml.Optimized(s, frames=64) for s in (Opaque(), SBF())], 10, 2000
    ).sum_rate
    assert slow == approx(fast, abs=1e-3)
    line = Opaque.transmit.__code__.co_firstlineno + 1
    with pytest.raises(ml.InputError, match=f"Opaque.transmit, line {line}: it compares, converts"):
        ml.design(ml.Optimized(Opaque()), usual(64), 10)


def test_optimize_as_a_key_a_sweep_and_a_flag(cli):
    Path("s.toml").write_text(
        'seed = 1\nsnr_db = 10\nframes = 500\n[channel]\nmodel = "exponential"\nantennas = 2\n'
        'correlation = 0.9\nphase = [0, 1]\n[[scheme]]\ntype = "sbf"\nlabel = "x"\n'
        "optimize = { weights = [1, 0], frames = 64 }\n"
    )
    (point,) = ml.run_scenario("s.toml")
    assert point.scheme == "x" and point.powers == approx([10, 0])
    swept = ml.run_scenario("s.toml", sweep={"optimize": "false,true", "precoder": ["we"]})
    assert swept.array("powers") == approx(np.array([[5, 5], [10, 0]]))
    assert ml.run_scenario("s.toml", sweep={"optimize.weights": [[0, 1]]})[0].powers == approx(
        [0, 10]
    )
    code, out, _ = cli("compare", "--schemes", "sbf", "--snr", 9, "--frames", 9, "--optimize")
    assert code == 0 and "SBF (optimised)" in out


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"weights": [1, 2, 3]}, "2 users, but 3 weights"),
        ({"weights": [0, 0]}, "not all be 0"),
        ({"objective": "min"}, "max-min"),
        ({"wieghts": 1}, "Did you mean 'weights'"),
        ("yes", "true, false or a table"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(ml.InputError, match=cause):
        run(usual(), {"type": "sbf", "optimize": options}, 10, 10)


def test_a_design_that_is_already_the_best_is_kept():
    own, tuned = run(usual(), ["tdma", ml.Optimized("tdma", frames=100)], 20, 50)
    assert tuned.sum_rate == approx(own.sum_rate, rel=1e-12)


def test_a_sweep_reaches_every_scheme_that_has_weights(short_search):
    schemes = [RSMA(frames=64), ml.Optimized(Split(), frames=64)]
    rates = run(close(), schemes, 10, 200, sweep={"weights": [[1, 0], [0, 1]]}).user_rates
    assert (rates > 1).tolist() == [[True, False]] * 2 + [[False, True]] * 2


@pytest.mark.parametrize("root", [math.sqrt, np.sqrt])
def test_a_gain_with_a_limited_range(root):
    class Mixed(SBF):
        power_names = ("A1", "B1", "mix")

        def transmit(self, frame):
            (w, q), ((a,), (b,)), mix = frame.beams[..., 0], frame.symbols, frame.gain("mix")
            yield mix * w * a + root(1 - mix * mix) * q * b

    own = Mixed(powers=(10, 10, 0.5))
    tuned = ml.Optimized(own, free="powers", weights=(1, 3), frames=200)
    before, after = run(usual(gain_db=(0, -3)), [own, tuned], 10, 2000).user_rates @ (1, 3)
    assert after > before + 0.2


def test_settings_that_would_have_no_effect_are_refused():
    with pytest.raises(ml.InputError, match="its precoder would have no effect"):
        type("Mine", (RSMA,), {"precoder": "we"})()
    with pytest.raises(ml.InputError, match="has no receiver"):
        run(usual(), type("Mine", (ml.Optimized,), {"receiver": "lmmse"})("sbf"), 0, 1)


def test_a_tuned_scheme_keeps_its_goal_unless_another_is_given():
    fair = RSMA(objective="max-min", frames=64)
    schemes = [ml.Optimized(fair, frames=64), ml.Optimized(fair, objective="sum", frames=64)]
    kept, changed = run(usual(3, gain_db=(0, -10)), schemes, 20, 2000).user_rates
    assert kept[0] == approx(kept[1], rel=0.1) and changed[0] > 1.5 * changed[1]


def test_digital_falls_back_under_a_receiver_that_cannot_use_its_relays():
    class Matched(ml.Receiver):
        def detect(self, view):
            return view.combine(view.gains[view.own])

    schemes = [Digital(receiver=Matched(), frames=200), RSMA(receiver=Matched(), frames=200)]
    with pytest.warns(ml.InputWarning, match="differs from that of the receiver Matched"):
        digital, rsma = run(ml.ExponentialChannel(3, (0.95, 0.9), (0.3, 1.1)), schemes, 30, 2000)
    assert digital.choices == {"rsma": 1}
    assert digital.sum_rate == approx(rsma.sum_rate, abs=2 * rsma.sum_rate_ci95)
