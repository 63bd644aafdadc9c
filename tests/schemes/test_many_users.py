"""MRT and SBF with any number of users."""

import numpy as np
import pytest
from pytest import approx

import misolink as ml
from cases import run
from misolink_schemes import MRT, SBF


@pytest.mark.parametrize("users", [1, 5])
def test_mrt_sends_each_stream_on_its_normalised_report(users):
    channel = ml.ExponentialChannel(3, 0.5, users=users)
    trace = run(channel, MRT(), 10, 30, current_csit=ml.NoisyFeedback(0.2), out="a.h5").trace()
    h, reports = trace["channel"][:, 0], trace["current_reports"][:, 0]
    beams = reports / np.linalg.norm(reports, axis=2, keepdims=True)
    powers = 10 / users * abs(h.conj() @ beams.swapaxes(1, 2)) ** 2
    own = np.einsum("fkk->fk", powers)
    assert trace["rates"] == approx(np.log2(1 + own / (1 + powers.sum(axis=2) - own)))


def test_mrt_spends_its_budget_on_reports_of_zero():
    (point,) = run(ml.ExponentialChannel(2, 0), "mrt", 10, 20, current_csit=ml.NoisyFeedback(1))
    assert point.power == approx(10)


def test_sbf_takes_slnr_unless_there_are_two_users():
    cell, sweep = ml.CellChannel(4, geometries=2), {"users": [1, 2, 3]}
    schemes = [SBF(), SBF("slnr", label="slnr")]
    default, slnr = run(cell, schemes, 10, 20, sweep=sweep).sum_rate.reshape(3, 2).T
    assert default[[0, 2]] == approx(slnr[[0, 2]])
    assert default[1] == approx(run(cell, SBF("ge"), 10, 20)[0].sum_rate)


def test_labels_name_the_precoder_that_sbf_has_taken():
    results = run(ml.ExponentialChannel(4, 0.9, (0, 2, 4)), ["sbf", SBF("dominant")], 10, 20)
    assert [point.scheme for point in results] == ["SBF (slnr)", "SBF (dominant)"]
