"""What a sweep's names and values mean, and the labels that go with them."""

from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import misolink as ml
from cases import run, usual
from misolink_schemes import RSZF, SBF, ZF

RVQ, NOISY = {"type": "rvq", "bits": 3}, {"type": "noisy", "error": 0.2}


class Tilted(SBF):
    gain_db = ml.option(ml.options.number, default=0, kw_only=True)

    def transmit(self, frame):
        a, b = (w @ s for w, s in zip(frame.beams, frame.symbols, strict=True))
        yield a + 10 ** (self.gain_db / 20) * b


def test_a_name_of_both_the_channel_and_a_scheme_is_warned_of():
    with pytest.warns(ml.InputWarning, match="changes channel.gain_db, but not Tilted.gain_db"):
        bare = run(usual(), Tilted(), 10, 50, sweep={"gain_db": [-6]}).sum_rate
    assert bare == run(usual(), Tilted(), 10, 50, sweep={"channel.gain_db": [-6]}).sum_rate
    assert bare != run(usual(), Tilted(), 10, 50, sweep={"Tilted.gain_db": [-6]}).sum_rate


@pytest.mark.parametrize(
    ("name", "values", "reader"),
    [
        ("feedback.bits", [2, 5], "amat"),
        ("current_csit.error", [0.1, 0.3], "zf"),
        ("delay", [1, 4], ZF(csit="outdated")),
    ],
)
def test_a_parameter_that_nothing_reads_is_warned_of(name, values, reader):
    options = {"feedback": RVQ, "current_csit": NOISY, "sweep": {name: values, "antennas": [2, 3]}}
    with pytest.warns(ml.InputWarning, match=f"the sweep over {name} changes nothing") as caught:
        run(usual(), ["sbf", SBF("we")], [0, 10], 40, **options)
    assert len(caught) == 1
    run(usual(time_correlation=0.9), ["sbf", reader], 10, 40, **options)


def test_parameters_that_are_read_may_tie():
    code = {"type": "nr-ldpc", "symbols": 50, "rate": 0.3}
    sweep = {"receiver": "lmmse,mmse-sic", "code.iterations": [20, 30], "antennas": [4, 4]}
    results = run(usual(), "sbf", 30, 50, modulation="qpsk", code=code, sweep=sweep)
    assert len(set(results.throughput)) == 1


def test_close_values_stay_apart_everywhere():
    thirds = [1 / 3, 1 / 3 + 1e-8]
    options = {"sweep": {"correlation": [0.5, 0.5 + 1e-11]}, "outage": thirds}
    results = run(usual(), "sbf", [10, 10 + 1e-7], 20, **options)
    places = [[t, snr] for t in ("0.5", "0.50000000001") for snr in ("10", "10.0000001")]
    assert [line.split()[:2] for line in results.side_by_side().splitlines()[2:6]] == places
    for table in (results.table(), results.against("SBF").table()):
        assert [line.split()[1:3] for line in table.splitlines()[2:6]] == places
    assert "P(A<0.33333333)" in results.table() and "P(A<0.33333334)" in results.table()
    assert {"outage_0.33333333_A", "outage_0.33333334_A"} < set(results.to_pandas())
    assert len({point.name for point in results}) == 4
    assert results.point(snr_db=10, correlation=0.5 + 1e-11) == results[2]
    legend = results.plot("outage").axes[0].get_legend()
    assert len({text.get_text() for text in legend.get_texts() if "SBF" in text.get_text()}) == 4


def test_values_that_are_far_apart_keep_six_digits():
    results = run(usual(), "sbf", 10, 20, sweep={"correlation": np.linspace(0, 1, 4)[1:3]})
    assert [row.split()[0] for row in results.side_by_side().splitlines()[2:4]] == [
        "0.333333",
        "0.666667",
    ]


def test_a_code_rate_may_be_a_fraction(cli):
    assert ml.LdpcCode(rate="948/1024").rate == 948 / 1024
    for wrong in ("1/0", "1/2/3", "3/2"):
        with pytest.raises(ml.InputError, match="rate must be"):
            ml.LdpcCode(rate=wrong)
    Path("s.toml").write_text(
        'snr_db = 9\nframes = 40\nmodulation = "qpsk"\nscheme = "sbf"\n'
        'code = {type = "nr-ldpc", symbols = 40, rate = 1/4}\nsweep = {code.rate = [1/5, "2/5"]}\n'
        'channel = {model = "exponential", antennas = 2, correlation = 0.5}'
    )
    for sweep in (
        {},
        *({"sweep": {"code.rate": v}} for v in ("1/5, 2 / 5", [Fraction(1, 5), 0.4])),
    ):
        results = ml.run_scenario("s.toml", **sweep)
        assert results.array("code.rate").tolist() == [0.2, 0.4]
        assert results.point(rate="2/5").mcs == ["qpsk 0.400"] * 2
    flags = "--schemes sbf --snr 9 --frames 40 --modulation qpsk --code nr-ldpc,symbols=40,rate=3/8"
    assert "rate=0.375" in cli("compare", *flags.split())[1]


def test_an_acronym_keeps_its_hyphen_and_answers_to_its_class_name():
    class Private(RSZF):
        common_streams = 0

    schemes = [RSZF(allocator="equal"), Private(allocator="equal"), ZF()]
    results = run(usual(), schemes, 10, 40, sweep={"RSZF.csit": ["outdated"]})
    assert [(point.scheme, point.delay) for point in results] == [
        ("RS-ZF", 1),
        ("Private", 0),
        ("ZF", 0),
    ]
    assert results["RSZF"][0] == results[0] and results.against("RSZF").array("difference")[0] == 0
    assert results[1].sum_rate == results[2].sum_rate
    twins = [RSZF(allocator="equal"), RSZF(powers=[1, 1, 8])]
    results = run(usual(), twins, 10, 40, sweep={"RSZF (equal).csit": ["outdated"]})
    assert [(p.scheme, p.delay) for p in results] == [
        ("RS-ZF (equal)", 1),
        ("RS-ZF (fixed powers)", 0),
    ]
    named = run(usual(), [twins[0], ZF(label="RS-ZF")], 10, 40)
    assert [point.scheme for point in named] == ["RSZF", "RS-ZF"]
