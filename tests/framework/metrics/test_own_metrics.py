"""What a metric sees, its values and intervals, and what is refused."""

import math

import numpy as np
import pytest
from scipy.stats import t as student

import misolink as ml
from misolink.metrics.spec import MetricSpec
from misolink.results import tables
from misolink.results.columns import check_columns
from misolink.results.records import flat

IID = ml.ExponentialChannel(4, 0)
CELL = ml.CellChannel(2, users=2, geometries=12, min_distance_m=120)
CODE = {"type": "nr-ldpc", "symbols": 16, "rate": 0.5}


def metric(values, summary=None, label="M"):
    members = {"values": lambda self, block: values(block)}
    if summary:
        members["summary"] = lambda self, means: summary(means)
    return type("Mine", (ml.Metric,), members)(label=label)


def run(metrics, schemes="mrt", channel=IID, frames=400, snr_db=10, **options):
    simulator = ml.Simulator(channel, schemes, seed=3)
    return simulator.run(snr_db, frames, metrics=metrics, progress=False, **options)


def total(block):
    return block.private_rates.sum(axis=0)


def recording():
    rng = np.random.default_rng(0)
    h = rng.standard_normal((3300, 2, 2)) + 1j * rng.standard_normal((3300, 2, 2))
    for frame in range(1, len(h)):
        h[frame] = 0.9 * h[frame - 1] + 0.19**0.5 * h[frame]
    return ml.RecordedChannel(h / 2**0.5, axes="sample,user,antenna")


SETTINGS = {
    "independent": {},
    "grid": {"channel": ml.ExponentialChannel(2, 0.8, "grid", geometries=3)},
    "random": {"channel": CELL},
    "fades": {"modulation": "qpsk", "code": CODE | {"fades": 1}, "frames": 1600},
    "recording": {"channel": recording(), "frames": 1600},
}


@pytest.mark.parametrize("name", SETTINGS)
def test_intervals_count_the_units_of_the_rates(name):
    metrics = [metric(total), metric(total, lambda means: 2 * means[0] + 1, "linear")]
    first, second = run(metrics, ["mrt", "tdma"], **SETTINGS[name])
    assert first.metric("M").value == pytest.approx(first.sum_rate)
    assert first.metric("M").by_geometry == pytest.approx(first.geometry_rates.sum(axis=1))
    assert first.metric("M").ci95 == pytest.approx(first.sum_rate_ci95, rel=0.005)
    assert first.metric("linear").value == pytest.approx(2 * first.sum_rate + 1)
    # The deviation from 64 batches has a relative standard error of 9%.
    batched = 0.36 if name in ("independent", "grid") else 0.005
    assert first.metric("linear").ci95 == pytest.approx(2 * first.sum_rate_ci95, rel=batched)
    lead = first.difference(second, "M")
    assert lead.paired
    assert lead.value == pytest.approx(first.difference(second).value)
    assert lead.ci95 == pytest.approx(first.difference(second).ci95, rel=1.5 * batched)


def test_a_summary_allows_for_the_correlation_of_its_rows():
    def rows(block):
        return [block.rates[0], block.rates[0] + 0.1 * block.rates[1]]

    point = run(metric(rows, lambda m: m[0] / m[1]), frames=4000, out="a.h5", trace_frames="all")
    a, b = point.trace().read("rates").T
    b = a + 0.1 * b
    ratio = a.mean() / b.mean()
    delta_method = 1.96 * np.std(a - ratio * b) / b.mean() / 4000**0.5
    assert point[0].metric("M").value == pytest.approx(ratio)
    assert point[0].metric("M").ci95 == pytest.approx(delta_method, rel=0.36)


class Drops(ml.Channel):
    geometries, random_geometries = 300, True

    def covariances(self):
        return np.ones((2, 1, 1))

    def draw(self, rng, times, frames):
        return IID.draw(rng, times, frames)[:, :, :1]


def test_the_interval_makes_room_for_the_bias_of_few_frames():
    """Both users have E|h|^2 = 1, so that the least mean is 1 and its logarithm 0."""

    def gains(block):
        return abs(block.channels[0, :, 0]) ** 2

    metrics = [metric(gains, np.min, "kink"), metric(gains, lambda m: np.log(m).mean(), "smooth")]
    (point,) = run(metrics, channel=Drops(), frames=4)
    for label, truth in (("kink", 1), ("smooth", 0)):
        found = point.metric(label)
        noise = student.ppf(0.975, 299) * found.by_geometry.std(ddof=1) / 300**0.5
        assert noise < abs(found.value - truth) < found.ci95 < 4 * abs(found.value - truth)


def test_one_frame_tells_nothing_of_a_summarys_bias():
    found = run(metric(total, np.log), channel=CELL, frames=1)[0].metric("M")
    assert np.isfinite(found.value) and np.isnan(found.ci95)


def test_a_summary_need_not_exist_on_a_part_of_the_frames():
    def rare(block):
        return block.private_rates[0] >= highest

    highest = run((), out="a.h5").trace().read("rates")[:, 0].max()
    found = run(metric(rare, lambda means: math.log(means[0])))[0].metric("M")
    assert found.value == pytest.approx(math.log(1 / 400)) and np.isnan(found.ci95)
    highest = np.inf
    with pytest.raises(ValueError, match=r"domain|positive"):
        run(metric(rare, lambda means: math.log(means[0])))


@pytest.mark.parametrize("scheme", ["sbf", "mrt", "amat"])
def test_gains_give_the_traced_samples(scheme):
    def rows(block):
        gains = block.gains("B").reshape(-1, len(block.power))
        return np.concatenate([gains.real, gains.imag])

    results = run(metric(rows), scheme, frames=1, out="a.h5")
    trace = results.trace()
    real, imaginary = results[0].metric("M").value.reshape(2, -1, results[0].layout.slots)
    heard = trace["received"][0, :, 1] - trace["noise"][0, :, 1]
    assert trace["symbols"][0] @ (real + 1j * imaginary) == pytest.approx(heard)


def test_secrecy_with_artificial_noise():
    """The gains are Gamma(4), Gamma(1) and Gamma(3) variables, from which these follow."""

    class Jamming(ml.Scheme):
        delay, streams, noise_streams = 0, (1, 0), 4
        allocator = {"type": "fractions", "values": [3, 1, 1, 1, 1]}  # noqa: RUF012

        def transmit(self, frame):
            h = frame.channel(0, 0)
            beam = h / np.linalg.norm(h, axis=0)
            null = np.eye(4)[..., None] - beam[:, None] * beam.conj()
            yield beam * frame.symbols[0] + null @ frame.noise

    def rows(block):
        overheard = block.information(user=1, streams=["A1"])
        secrecy = np.maximum(block.rates[0] - overheard, 0)
        return [block.rates[0], overheard, secrecy, secrecy < 4]

    found = run(metric(rows), Jamming(), frames=20_000, snr_db=20)[0].metric("M")
    assert (abs(found.value - [7.465, 0.999, 6.466, 0.0250]) < 2 * found.ci95).all()


@pytest.mark.filterwarnings("ignore::misolink.InputWarning")
@pytest.mark.parametrize("scheme", ["alamouti", "amat", "digital", "rsma"])
def test_information_is_the_rate_of_mmse_sic(scheme, short_search):
    def gap(block):
        layout = block.layout
        own = block.information("B", layout.streams_of(1), cancelled=layout.common)
        return abs(own - block.private_rates[1])

    assert run(metric(gap), scheme, frames=50, snr_db=25)[0].metric("M").value < 1e-9


def test_scrambling_does_not_turn_the_gains(monkeypatch):
    options = {"modulation": "qpsk", "code": CODE, "frames": 64}
    plain = run("hardening", **options)[0].metric("hardening").value
    monkeypatch.setattr("misolink.engine.designing.needs_scrambling", lambda *_, **__: True)
    (scrambled,) = run("hardening", **options)
    assert scrambled.curve.scrambled.all()
    assert scrambled.metric("hardening").value == pytest.approx(plain)


def test_a_metric_changes_no_other_result():
    def spoil(block):
        for name in ("rates", "private_rates", "power", "channels", "covariances"):
            values = getattr(block, name)
            values.flags.writeable = True
            values[...] = 0
        return block.information(0, "B1")

    options = {"schemes": ["mrt", "amat"], "modulation": "qpsk", "outage": 1, "snr_db": (0, 10)}
    plain = run("evm", **options).records()
    measured = run([metric(spoil), "evm"], **options).records()
    assert plain == [{key: record[key] for key in plain[0]} for record in measured]


def write(block):
    block.rates[0] = 0


@pytest.mark.parametrize(
    ("values", "summary", "words"),
    [
        (lambda b: b.rates / b.rates.mean(), None, "mixes frames"),
        (lambda b: np.sort(b.rates), None, "mixes frames"),
        (lambda b: np.cumsum(b.power), None, "mixes frames"),
        (lambda b: b.rates[b.rates.mean(axis=1).argmin()], None, "mixes frames"),
        (lambda b: b.rates[0] > np.median(b.rates[0]), None, "mixes frames"),
        (lambda b: np.random.default_rng().random(b.power.shape), None, "is random"),
        (lambda b: b.rates.T, None, "shape"),
        (lambda b: b.rates.mean(), None, "shape"),
        (lambda b: b.rates.mean(axis=1), None, "shape"),
        (lambda b: b.layer_rates, None, "shape"),
        (lambda b: [b.rates, b.power], None, "uneven shapes"),
        (lambda b: None, None, "numbers"),
        (lambda b: b.gains(0)[0], None, "complex"),
        (lambda b: np.log(b.rates - 1), None, "NaN"),
        (lambda b: b.information(2, "A1"), None, "no user 2"),
        (lambda b: b.information(0, "C1"), None, "no stream 'C1'"),
        (lambda b: b.information(0, "A1", cancelled=0), None, "both decoded and cancelled"),
        (write, None, "read-only"),
        (total, lambda m: np.log(-m), "summary gave NaN"),
        (total, lambda m: 1j * m, "summary gave complex"),
        (total, lambda m: np.ones(3), "summary gave the shape"),
    ],
)
def test_faulty_metrics_are_refused_by_name(values, summary, words):
    with pytest.raises(ml.ComponentError, match=f"Mine.*{words}"):
        run(metric(values, summary))
    with pytest.raises(ml.ComponentError, match=f"Mine.*{words}"):
        ml.testing.check(metric(values, summary))


def test_mixing_is_also_found_where_only_the_scheme_shows_it():
    def values(block):
        leak = abs(block.gains(0)[1, 0])
        return np.where(leak < 1e-6, block.rates[0].max(), 0)

    with pytest.raises(ml.ComponentError, match="mixes frames"):
        run(metric(values), "zf")


def test_a_metric_may_rely_on_its_scheme():
    def values(block):
        assert abs(block.gains(0)[1]).max() < 1e-6
        return block.power

    assert run(metric(values), "zf")[0].metric("M").value == pytest.approx(10)


def test_the_check_finds_a_frame_that_fits():
    ml.testing.check("hardening")
    ml.testing.check(metric(lambda block: block.information(0, "noise2", cancelled="common1")))
    with pytest.raises(ml.InputError, match="hardening"):
        ml.testing.check("hardening", scheme="amat")


@pytest.mark.parametrize("labels", [("M", "M"), ("M", "M_ci95"), ("M_A", "M"), ("",), ("a\nb",)])
def test_labels_must_differ_and_be_text(labels):
    with pytest.raises(ml.InputError, match="label"):
        run([metric(lambda block: block.rates, label=label) for label in labels])


def test_no_label_takes_a_built_in_column(short_search):
    options = {"modulation": "qpsk", "frames": 32, "outage": 0.5, "sweep": {"antennas": [2]}}
    results = run(["sinr", "evm", "bicm"], ["noma", "mrt"], code=CODE, **options)
    columns = set(tables.summary(list(results), False).rows[0])
    for record in results.against("MRT").records():
        columns |= {*record, *flat(record)}
    setup = results[0].setup
    for label in columns:
        with pytest.raises(ml.InputError, match="clashes"):
            check_columns([MetricSpec(label, 1, (), False)], setup)
    for label in ("Outage", "Power", "outage_noma", "Benchmarks"):
        check_columns([MetricSpec(label, 1, (), False)], setup)
