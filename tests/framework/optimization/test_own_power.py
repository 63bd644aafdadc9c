"""Who sets the power: `equal`, `fractions` and `unit`, and what their probes cost."""

import warnings

import numpy as np
import pytest
from scipy.special import exp1

import misolink as ml
from misolink.engine.simulator import single_case
from misolink_schemes import zero_forcing


def run(channel, scheme, snr_db, frames, **options):
    return ml.Simulator(channel, scheme, seed=3).run(snr_db, frames, progress=False, **options)


def channels(frame):
    return np.array([frame.channel(user, 0) for user in range(len(frame.symbols))])


def on_beams(beams, frame):
    return sum(beam * symbol for beam, symbol in zip(beams, frame.symbols, strict=True))


class Capped(ml.Scheme):
    """Matched beams that spend the budget, but never more than 5."""

    delay = 0

    def transmit(self, frame):
        h = channels(frame)
        yield on_beams(h * (min(frame.budget, 5) / (abs(h) ** 2).sum(axis=(0, 1))) ** 0.5, frame)


def test_unit_keeps_the_power_that_the_scheme_sets():
    results = run(ml.ExponentialChannel(3, 0, users=5), Capped(allocator="unit"), [0, 20], 50)
    assert [point.power for point in results] == pytest.approx([1, 5])
    assert not any(point.marks for point in results)


def test_unit_is_marked_above_the_budget():
    with pytest.warns(ml.PowerWarning):
        (point,) = run(ml.ExponentialChannel(2, 0), {"type": "zf", "allocator": "unit"}, 0, 50)
    assert point.power == pytest.approx(2)
    assert point.over_budget


@pytest.mark.parametrize("allocator", ["equal", {"type": "fractions", "values": [1, 2]}])
@pytest.mark.parametrize("snr_db", [0, 30])
def test_rescaling_a_scheme_that_sets_its_power_is_warned_of(allocator, snr_db):
    class Half(Capped):
        def transmit(self, frame):
            yield 0.5 * next(super().transmit(frame))

    with pytest.warns(ml.InputWarning, match='Half.transmit sets its own power.*"unit"'):
        run(ml.ExponentialChannel(2, 0), Half(allocator=allocator), snr_db, 10)


class PlainRzf(ml.Scheme):
    """Its beams are not normalised, so their power depends on the regulariser."""

    delay = 0

    def transmit(self, frame):
        h = channels(frame).transpose(2, 1, 0)
        gram = h.conj().swapaxes(1, 2) @ h + 2 / frame.budget * np.eye(2)
        yield on_beams((h @ np.linalg.inv(gram)).transpose(2, 1, 0), frame)


@pytest.mark.parametrize("scheme", ["rzf", "wmmse", PlainRzf()])
def test_reading_the_budget_to_regularise_is_not_warned_of(scheme):
    with warnings.catch_warnings(action="error"):
        ml.design(scheme, ml.ExponentialChannel(4, 0), 0)


def test_units_are_warned_of_only_where_something_is_sent_again():
    class Relay(ml.Scheme):
        slots, precoder = 2, "dominant"

        def transmit(self, frame):
            x = frame.budget**0.5 * sum(
                w @ s for w, s in zip(frame.beams, frame.symbols, strict=True)
            )
            yield 0.1 * x
            yield 0.1 * frame.antenna(0) * frame.heard(0, 0)

    channel = ml.ExponentialChannel(2, 0, gain_db=-30)
    with warnings.catch_warnings(action="error"):
        run(channel, Capped(allocator="unit"), 20, 10)
    with pytest.warns(ml.InputWarning, match="units"):
        run(channel, Relay(allocator="unit"), 20, 10)


@pytest.mark.filterwarnings("ignore::misolink.PowerWarning")
@pytest.mark.parametrize("power", [{"allocator": "unit"}, {"powers": 1}, {"powers": 0}])
@pytest.mark.parametrize(
    ("channel", "snrs", "frames", "options"),
    [
        (ml.ExponentialChannel(4, 0, gain_db=10), 1, 1, {}),
        (ml.ExponentialChannel(4, 0), 1, 3000, {}),
        (ml.ExponentialChannel(4, 0, gain_db=-20), 12, 5, {}),
        (ml.ExponentialChannel(8, 0, users=40), 1, 3, {}),
        (ml.ExponentialChannel(4, 0), 1, 10, {"sweep": {"gain_db": range(10, 20)}}),
        (ml.ExponentialChannel(4, 0), 1, 1, {"metrics": ["hardening"]}),
        (ml.CellChannel(4, users=3, geometries=20), 2, 5, {}),
    ],
)
def test_hidden_frames_are_bounded(power, channel, snrs, frames, options):
    sizes = []

    class Counted(ml.Scheme):
        delay = 0

        def transmit(self, frame):
            h = channels(frame)
            sizes.append(h.shape[-1])
            yield on_beams(h * (frame.budget / h.size * h.shape[-1]) ** 0.5, frame)

    if "powers" in power:
        users = single_case(ml.Simulator(channel, "mrt")).setups[0].layout.users
        power = {"powers": [power["powers"]] + [1] * (users - 1)}
    results = run(channel, Counted(**power), range(snrs), frames, **options)
    assert sum(sizes) <= 2 * len(results) * frames * channel.geometries + 200


def test_hidden_frames_are_bounded_under_a_fixed_code():
    sizes = []

    class Counted(ml.Scheme):
        delay, allocator = 0, "unit"

        def transmit(self, frame):
            beams = zero_forcing(channels(frame))
            sizes.append(beams.shape[-1])
            yield on_beams(beams * (frame.budget / 2) ** 0.5, frame)

    code = ml.LdpcCode(rate=0.5, symbols=100)
    (point,) = run(ml.ExponentialChannel(4, 0), Counted(), 20, 200, modulation="qpsk", code=code)
    assert sum(sizes) <= 600
    assert point.throughput == pytest.approx(2)


def test_a_scheme_that_mixes_frames_is_refused_within_the_bound():
    class Mixed(Capped):
        def transmit(self, frame):
            h = channels(frame)
            yield on_beams(h / np.linalg.norm(h), frame)

    with pytest.raises(ml.ComponentError, match="mixes frames"):
        run(ml.ExponentialChannel(4, 0), Mixed(allocator="unit"), 10, 1)


def test_fractions_are_scaled_to_each_budget():
    scheme = {"type": "zf", "allocator": {"type": "fractions", "values": [1, 3, 0]}}
    results = run(ml.ExponentialChannel(3, 0, users=3), scheme, [0, 10], 20_000)
    for point in results:
        powers = point.budget * np.array([0.25, 0.75])
        assert point.design(0).powers == pytest.approx([*powers, 0])
        # With as many users as antennas, each gain is exponential. The spread is below 1.4 bits.
        rates = np.exp(1 / powers) * exp1(1 / powers) / np.log(2)
        assert point.user_rates[:2] == pytest.approx(rates, abs=4 * 1.4 / 20_000**0.5)


def test_fractions_leave_the_gains_of_relays_as_equal_does():
    channel = ml.ExponentialChannel(2, 0.5, gain_db=-20)
    equal = ml.design({"type": "samat", "allocator": "equal"}, channel, 30)
    layout = ml.Simulator(channel, "samat").schemes[0].layout(2, 2)
    fractions = {"type": "fractions", "values": [7] * len(layout.stream_names)}
    found = ml.design({"type": "samat", "allocator": fractions}, channel, 30)
    assert found.powers == pytest.approx(equal.powers)


@pytest.mark.parametrize(
    ("values", "message"),
    [([1, 2, 3], r"needs 2 fractions.*\(A1, B1\)"), ([0, 0], "some stream"), ([1, -1], "values")],
)
def test_bad_fractions_are_refused(values, message):
    with pytest.raises(ml.InputError, match=message):
        scheme = {"type": "zf", "allocator": {"type": "fractions", "values": values}}
        run(ml.ExponentialChannel(2, 0), scheme, 0, 10)


class Spent(ml.PowerAllocator):
    """Equal powers, always measured at length."""

    def powers(self, context, beams):
        ones = np.ones(context.users)
        return ones * context.budget / context.spent(beams, ones)


def test_a_steady_power_is_measured_on_few_frames():
    sizes = []

    class Counted(ml.Scheme):
        delay = 0

        def transmit(self, frame):
            beams = zero_forcing(channels(frame))
            sizes.append(beams.shape[-1])
            yield on_beams(beams, frame)

    (point,) = run(ml.CellChannel(8, users=4, geometries=40), Counted(), 10, 10)
    assert sum(sizes) < 2000 + 40 * 20
    assert point.design(39).powers == pytest.approx([2.5] * 4, rel=1e-12)


@pytest.mark.filterwarnings("ignore::misolink.PowerWarning")  # five frames miss the rare ones
@pytest.mark.parametrize("rule", ["weak", "parallel"])
def test_a_power_that_differs_in_rare_frames_is_not_taken_for_steady(rule):
    class Threshold(ml.Scheme):
        delay = 0

        def transmit(self, frame):
            h = channels(frame)
            norms = np.linalg.norm(h, axis=1)
            beams = h / norms[:, None]
            overlap = abs((beams[0].conj() * beams[1]).sum(axis=0))
            is_on = norms[1] > 0.02 if rule == "weak" else overlap < 0.99
            yield beams[0] * frame.symbols[0] + is_on * beams[1] * frame.symbols[1]

    class Fainter(ml.Channel):
        """No frame of the first geometry meets the threshold, and a few of the second do."""

        geometries = 2

        def covariances(self):
            return np.array([np.eye(4)] * 2)

        def draw(self, rng, times, frames):
            raise NotImplementedError

        def geometry(self, index, rng):
            return ml.ExponentialChannel(4, 0.9 * index, 0, gain_db=-30 * index)

    found, expected = run(Fainter(), [Threshold(), Threshold(allocator=Spent())], 10, 5)
    assert found.design(1).powers[0] > 5.001
    assert found.design(1).powers == pytest.approx(expected.design(1).powers, rel=1e-12)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("cutoff", "settles"), [(0, False), (0.1, True)])
def test_inversion_is_marked_within_the_bound_unless_it_is_truncated(cutoff, settles):
    class Inversion(ml.Scheme):
        delay, allocator = 0, "unit"

        def transmit(self, frame):
            h = frame.channel(0, 0)
            yield (abs(h) ** 2 > cutoff) / h.conj() * frame.symbols[0]

    (point,) = run(ml.ExponentialChannel(1, 0, users=1), Inversion(), 10, 10_000)
    assert ("power does not settle" not in point.marks) == settles


def test_a_group_of_users_is_not_taken_for_frames():
    class Groups(ml.Scheme):
        def transmit(self, frame):
            symbols = [vector[0] for vector in frame.symbols]
            first = sum(unit * symbol for unit, symbol in zip(np.eye(5), symbols, strict=False))
            yield np.eye(8, 5) @ first

    (point,) = run(ml.ExponentialChannel(8, 0, users=10), Groups(), 10, 5)
    assert point.design(0).powers == pytest.approx([2] * 10)
