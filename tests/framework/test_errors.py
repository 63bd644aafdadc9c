import numpy as np
import pytest

import misolink as ml
from misolink_schemes import ZF


def test_a_warning_points_at_the_users_line_however_deep_it_arises(tmp_path):
    real = np.random.default_rng(0).normal(size=(50, 2, 2))
    np.save(tmp_path / "real.npy", real)
    with pytest.warns(ml.InputWarning) as caught:
        ml.RecordedChannel(real)
        ml.RecordedChannel.from_file(tmp_path / "real.npy")
        type("WithBeams", (ZF,), {"precoder": "ge"})()
    assert [warning.filename for warning in caught] == [__file__] * 3
