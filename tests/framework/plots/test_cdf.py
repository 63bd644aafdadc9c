"""The distribution of the users' rates over the geometries."""

import numpy as np
import pytest
from pytest import approx

import misolink as ml
from cases import run, usual

CELL = ml.CellChannel(antennas=2, users=2, geometries=3)


def test_a_cdf_rises_from_0_to_1_by_a_step_for_each_user_of_each_drop():
    results = run(CELL, "tdma", 10, 20)
    (axes,) = results.plot("cdf").axes
    rates, levels = axes.lines[0].get_data()
    assert rates[1:] == approx(np.sort(results[0].geometry_rates, axis=None))
    assert rates[0] == rates[1] and levels == approx(np.arange(7) / 6)
    assert axes.lines[0].get_drawstyle() == "steps-post" and axes.get_xlim()[0] == 0
    assert axes.get_legend().get_title().get_text() == "SNR 10 dB"


@pytest.mark.parametrize(
    ("snr_db", "sweep", "places"),
    [
        ([0, 10], None, ["0 dB", "10 dB"]),
        (10, {"shadowing_db": [1 / 3, 8]}, ["shadowing_db = 0.333333", "shadowing_db = 8"]),
    ],
)
def test_each_point_has_its_own_line_and_label(snr_db, sweep, places):
    (axes,) = run(CELL, "tdma", snr_db, 20, sweep=sweep).plot("cdf").axes
    assert [text.get_text() for text in axes.get_legend().get_texts()] == [
        f"TDMA, {place}" for place in places
    ]
    assert len({line.get_linestyle() for line in axes.lines}) == 2


def test_one_geometry_has_no_cdf():
    with pytest.raises(ml.InputError, match="several geometries"):
        run(usual(), "sbf", 10, 20).plot("cdf")
