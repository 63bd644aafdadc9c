"""Products within layers give the intervals that the products of all pairs give."""

import numpy as np
import pytest

import misolink as ml
from misolink.metrics.curve import array_shapes
from misolink.metrics.rates import by_geometry
from misolink.metrics.spec import CurveSpec
from misolink.metrics.sums import Sums
from misolink_schemes import NOMA


class Ladder(ml.Scheme):
    """NOMA's layers, and a private stream for every user."""

    precoder, beams_per_user = "dominant", 1
    layout = NOMA.layout

    def transmit(self, frame):
        private = sum(w @ s for w, s in zip(frame.beams, frame.symbols, strict=True))
        yield private + frame.common_beams @ frame.common


def measured(**options):
    channel = ml.CellChannel(2, users=4, geometries=5)
    (point,) = ml.Simulator(channel, Ladder(), seed=3).run(15, 60, **options)
    variances = [user.total.variances for user in by_geometry(Sums(point.curve, 0))]
    intervals = [point.sum_rate_ci95, *point.user_rates_ci95, *point.layer_rates_ci95]
    return point, np.concatenate([intervals, *variances])


def test_intervals_and_variances_are_those_of_all_pairs(monkeypatch, tmp_path):
    point, found = measured(out=tmp_path / "run.h5", trace_frames="all")
    assert point.curve.layer_products.any() and not point.curve.products.size
    assert not ml.analysis.verify(tmp_path / "run.h5").problems
    monkeypatch.setattr(CurveSpec, "has_layer_products", False)
    point, expected = measured()
    assert point.curve.products.any()
    assert found == pytest.approx(expected, rel=1e-8)


def test_the_products_of_a_cell_grow_as_the_cube_of_the_users():
    def stored(users):
        channel = ml.CellChannel(2, users=users, geometries=2)
        shapes = array_shapes(ml.Simulator(channel, Ladder(), seed=3).run(15, 2)[0].setup, 1)
        return np.prod(shapes["products"]) + np.prod(shapes["layer_products"])

    assert stored(12) < 8 * stored(6)
