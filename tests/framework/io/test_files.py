"""Covariance files. Every matrix is complex, since a transposed one would still look valid."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from pytest import approx

import misolink as ml

R = np.array([[2, 0.5 + 0.25j], [0.5 - 0.25j, 1]])


def read(*files, **options):
    return ml.RayleighChannel.from_files(files, **options).covariances()


@pytest.mark.parametrize(
    "text",
    [
        "2,0.5+0.25i\n0.5-0.25i,1\n",
        "2+0i,0.5+0.25i\r\n0.5-0.25i,1+0i",
        " (2.0e+00+0.0e+00j)  (5.0e-01+2.5e-01j)\n (5.0e-01+-2.5e-01j)  (1+0j)\n",
        "2;0,5+0,25i\n0,5-0,25i;1\n",
        "2\t0,5+0,25i\n0,5-0,25i\t1\n",
        "2,0 0,5+0,25i\n0,5-0,25i 1,0\n",
        '"2","0,5+0,25i"\n"0,5-0,25i","1"\n',
        "sep=;\nCovariance of A;;\n\nant 1;ant 2;\n2;0,5+0,25i;\n0,5\N{MINUS SIGN}0,25i;1;\n;;\n",
        "R =\n\n   2.0000 + 0.0000i   0.5000 + 0.2500i\n   0.5000 - 0.2500i   1.0000 + 0.0000i\n",
        "[[2. +0.j   0.5+0.25j]\n [0.5-0.25j 1. +0.j  ]]",
        ",0,1\n0,(2+0j),(0.5+0.25j)\n1,(0.5-0.25j),(1+0j)\n",
        "0,1\n(2+0j),(0.5+0.25j)\n(0.5-0.25j),(1+0j)\n",
        ",i,j\ni,2,0.5+0.25i\nj,0.5-0.25i,1\n",
        "[2 0.5+0.25i;0.5-0.25i 1]\n",
        "R = [2 0.5+0.25i; 0.5-0.25i 1];\n",
        "row,col,re,im\n1,1,2,0\n1,2,0.5,0.25\n2,1,0.5,-0.25\n2,2,1,0\n",
        "re,im,re,im\n2,0,0.5,0.25\n0.5,-0.25,1,0\n",
        "2,0.5+0.25i;\n0.5-0.25i,1;\n",
        "# comment\n% another\n2, .5 + .25I\n.5 - .25I, 1\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_text_as_people_write_it(text, encoding):
    Path("r.csv").write_bytes(text.encode(encoding))
    assert read("r.csv")[0] == approx(R)


def test_numpys_printed_form_with_negative_parts():
    matrix = ml.ExponentialChannel(3, 0.9, 2.4).covariances()[0]
    Path("r.txt").write_text(np.array2string(matrix, precision=6))
    assert read("r.txt")[0] == approx(matrix, abs=1e-6)


def test_a_sweep_over_files():
    np.save("a.npy", [R, R.conj()])
    np.save("b.npy", [2 * R, 2 * R.conj()])
    simulator = ml.Simulator(ml.RayleighChannel.from_files("a.npy"), "sbf", seed=1)
    swept = simulator.run(0, 50, sweep={"files": ["b.npy"]}).sum_rate
    assert swept == approx(simulator.run(10 * np.log10(2), 50).sum_rate)


def test_a_first_row_that_counts_is_kept_when_the_matrix_needs_it():
    Path("r.txt").write_text("1 2\n2 5\n")
    assert read("r.txt")[0] == approx(np.array([[1, 2], [2, 5]]))


def test_a_title_is_no_header():
    Path("r.txt").write_text("Time average\n2 0.5\n0.5 1\n")
    assert read("r.txt")[0] == approx(R.real)


def test_binary_formats():
    np.save("r.npy", R)
    np.savez("r.npz", a=R, b=2 * R)
    np.save("both.npy", [R, 2 * R])
    scipy.io.savemat("v5.mat", {"Ra": R, "both": np.dstack([R, 2 * R])})
    with h5py.File(
        "v73.mat", "w", userblock_size=512
    ) as file:  # as MATLAB's save -v7.3 lays it out
        file["Ra"] = np.ascontiguousarray(R.T).view([("real", float), ("imag", float)])
        file["Ra"].attrs["MATLAB_class"] = np.bytes_("double")
    for name in ("r.npy", "r.npz:a", "v5.mat:Ra", "v73.mat", "v73.mat:Ra"):
        assert read(name)[0] == approx(R), name
    for name in ("both.npy", "v5.mat:both"):
        assert read(name) == approx(np.array([R, 2 * R])), name
    assert read("r.npz:b", normalize=True, gain_db=10)[0] == approx(10 * R / 1.5)
    for name, cause in [("r.npz", "choose one with r.npz:NAME"), ("v5.mat:RA", "mean 'Ra'")]:
        with pytest.raises(ml.InputError, match=cause):
            read(name)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("r.csv", "1,0\n0,x\n", "line 2: 'x' is not a number"),
        ("r.csv", "1,0,0\n0,1\n0,0,1", "line 2: 2 values"),
        ("r.csv", "1,,0\n0,1,0\n0,0,1", "line 1: a cell is empty"),
        ("r.csv", "1.5;0\n0;1,500", "mixes decimal points and commas"),
        ("r.csv", "1,2\n2,1\n", "r.csv is indefinite"),
        ("r.csv", "1,(0.2)\n(0.2),1", r"line 1: '\(0.2\)' is not a number"),
        ("r.csv", "#DIV/0!,0\n1,0\n0,1", "line 1: '#DIV/0!' is not a number"),
        ("r.csv", "1,0,note\n0,1,note", "line 1: 'note' is not a number"),
        ("r.csv", "", "no table"),
        ("r.npy", "junk", "cannot read r.npy"),
        ("r.mat", "junk", "cannot read r.mat"),
    ],
)
def test_bad_files_name_the_cause(name, content, cause):
    Path(name).write_text(content)
    with pytest.raises(ml.InputError, match=cause):
        read(name)


def test_pickles_are_not_loaded():
    np.save("r.npy", np.array([{}], object))
    with pytest.raises(ml.InputError, match="cannot read"):
        read("r.npy")
