"""What stands beside a channel in a file, such as an empty column or a MATLAB object."""

import io
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import misolink as ml

SAMPLES = np.random.default_rng(4).standard_normal((9, 2, 3, 2)).round(3) @ [1, 1j]
NAMES = [f"tx{antenna}_rx{user}" for antenna in (1, 2, 3) for user in (1, 2)]
MATRIX = np.array([[2, 0.5j], [-0.5j, 1]])


def recorded(names, rows, separator=","):
    Path("h.csv").write_text("\n".join(separator.join(row) for row in [names, *rows]))
    return ml.RecordedChannel.from_file("h.csv", users=2).samples


def cells():
    return [[str(value) for value in sample.T.flat] for sample in SAMPLES]


@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize("place", [0, 3, 6])
@pytest.mark.parametrize("extra", [["operator"], ["note", "checked by"]])
def test_empty_columns_are_left_out(separator, place, extra):
    rows = [row[:place] + [""] * len(extra) + row[place:] for row in cells()]
    found = recorded(NAMES[:place] + extra + NAMES[place:], rows, separator)
    assert (found == recorded(NAMES, cells())).all() and (found == SAMPLES).all()


def test_a_last_column_may_lack_its_separators_or_start_late():
    rows = cells()
    assert (recorded([*NAMES, "weather"], rows) == SAMPLES).all()
    rows[4].append("moved the mast")
    assert (recorded([*NAMES, "note"], rows) == SAMPLES).all()


def test_a_header_that_does_not_fit_the_channel_is_reported():
    with pytest.raises(ml.InputError, match="column 5, 'tx3_rx1', is empty"):
        recorded(NAMES, [[*row[:4], "", ""] for row in cells()])
    with pytest.raises(ml.InputError, match="column 3, 'imag', is empty"):
        recorded(["index", "real", "imag"], [[str(n), str(n / 7), ""] for n in range(8)])
    with pytest.warns(ml.InputWarning, match="has 4 names for 6 columns"):
        recorded(NAMES[:4], cells())


def test_a_row_of_totals_is_no_sample():
    rows = [[f"10:0{minute}", *row] for minute, row in enumerate(cells())]
    with pytest.warns(ml.InputWarning, match="line 11 is a row of totals"):
        found = recorded(["time", *NAMES], [*rows, ["Total", *rows[0][1:]]])
    assert found.shape == SAMPLES.shape


def test_a_scenario_may_keep_its_markdown_fence():
    channel = '{model = "exponential", antennas = 2, correlation = 0}'
    Path("s.toml").write_text(f'```toml\nsnr_db = 3\nscheme = "sbf"\nchannel = {channel}\n```\n')
    assert ml.run_scenario("s.toml", frames=5).snr_db == [3]


def element(kind, data):
    if 0 < len(data) <= 4:
        return struct.pack("<HH", kind, len(data)) + data.ljust(4, b"\0")
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def array(its_class, *parts):
    return element(14, element(6, struct.pack("<II", its_class, 0)) + b"".join(parts))


def stored(**variables):
    savemat(stream := io.BytesIO(), variables)
    return stream.getvalue()[:128], stream.getvalue()[128:]


def opaque(name, its_class):
    """An object as MATLAB saves it: three names, and a reference to its data."""
    texts = [element(1, text.encode()) for text in (name, "MCOS", its_class)]
    return array(17, *texts, stored(n=np.arange(6, dtype=np.uint32))[1])


@pytest.mark.parametrize("compressed", [False, True])
def test_matlab_objects_beside_an_array(compressed):
    header, numbers = stored(R=MATRIX)

    def load(name, *variables):
        if compressed:
            variables = [struct.pack("<II", 15, len(z)) + z for z in map(zlib.compress, variables)]
        Path("a.mat").write_bytes(header + b"".join(variables))
        return ml.RayleighChannel.from_files([f"a.mat{name}"] * 2).covariances()[0]

    notes = opaque("who", "string"), opaque("measured_on", "datetime")
    assert load("", notes[0], numbers, notes[1]) == pytest.approx(MATRIX)
    assert load(":R", opaque("log", "table"), numbers) == pytest.approx(MATRIX)
    with pytest.raises(ml.InputError, match="a.mat:log is a MATLAB object"):
        load(":log", opaque("log", "table"), numbers)
    fields = element(5, struct.pack("<i", 4)), element(1, b"who\0R\0\0\0")
    start = element(5, struct.pack("<ii", 1, 1)), element(1, b"S"), *fields
    assert load(":S", array(2, *start, opaque("", "string"), numbers)) == pytest.approx(MATRIX)
