import numpy as np
import pytest

import misolink as ml
from cases import run, usual
from misolink.parsing import typed_part


@pytest.mark.parametrize(
    ("model", "name", "values"),
    [
        (ml.RvqFeedback, "bits", (8, 2)),
        (ml.NoisyFeedback, "error", (0, 0.3)),
        (ml.NoisyFeedback, "alpha", (1, 0.2)),
    ],
)
def test_each_user_gets_the_report_of_its_own_value(model, name, values):
    channel = usual()
    (h,) = channel.draw(np.random.default_rng(0), np.arange(1), 20)

    def report(value):
        return model(**{name: value}).report(h, channel.covariances(), 50, np.random.default_rng(1))

    for user, value in enumerate(values):
        assert np.array_equal(report(values)[user], report(value)[user])


def test_a_single_value_stays_a_number():
    assert [repr(ml.RvqFeedback(bits).bits) for bits in (6, "6", [6], np.array(6))] == ["6"] * 4
    assert ml.RvqFeedback("8, 2") == ml.RvqFeedback(np.array([8, 2]))


def test_bad_lists_are_refused():
    with pytest.raises(ml.InputError, match="bits has 3 values, but there are 2 users"):
        run(usual(), "mat", 10, 10, feedback=ml.RvqFeedback([1, 2, 3]))
    with pytest.raises(ml.InputError, match="bits must be a whole number"):
        ml.RvqFeedback([1, 2.5])
    with pytest.raises(ml.InputError, match="error must be from 0 to 1"):
        ml.NoisyFeedback([0.1, 2])


@pytest.mark.parametrize("text", ["rvq,bits=[8,2]", '{type = "rvq", bits = [8, 2]}'])
def test_a_typed_list_reaches_the_footnote(text):
    assert "rvq (bits=[8, 2])" in str(run(usual(), "mat", 10, 10, feedback=typed_part(text)))
