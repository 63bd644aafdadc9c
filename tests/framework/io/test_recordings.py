"""Recordings as researchers save them. Each must give the same samples, or say why not."""

import pickle
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
from pytest import approx

import misolink as ml
from cases import run, usual

H = np.random.default_rng(0).standard_normal((12, 2, 3, 2)) @ [1, 1j]
FLAT = H.reshape(12, 6)
TIME = np.arange(12) * 0.5e-3


def read(file, **options):
    """The samples, as they are played: (sample, user, antenna)."""
    channel = ml.RecordedChannel.from_file(file, **options)
    return np.moveaxis(channel.replay(None, np.array([0]), 12, 0)[0], -1, 0)


def two_columns(names, first=FLAT.real, second=FLAT.imag):
    pairs = zip(names.split(","), (first, second), strict=True)
    parts = [[pd.Series(c, name=n.format(k + 1)) for k, c in enumerate(v.T)] for n, v in pairs]
    return pd.concat([column for pair in zip(*parts, strict=True) for column in pair], axis=1)


@pytest.mark.parametrize(
    "names",
    [
        *("h{}_re,h{}_im", "real{},imag{}", "Re(h{}),Im(h{})", "I{},Q{}", "H{}r,H{}i", "re,im"),
        *("ReH{},ImH{}", "h{}.real,h{}.imaginary", "ch {} (I),ch {} (Q)", "hre{},him{}"),
        *("Real part {},Imaginary part {}", "in-phase {},quadrature {}", "rx{}_i,rx{}_q"),
    ],
)
def test_real_and_imaginary_columns(names):
    table = two_columns(names)
    for order in (range(12), [*range(0, 12, 2), *range(1, 12, 2)], np.arange(12) ^ 1):
        for index in (False, True):
            table.iloc[:, list(order)].to_csv("h.csv", index=index)
            assert read("h.csv", users=2) == approx(H)


@pytest.mark.parametrize(
    ("names", "magnitude", "phase"),
    [
        ("mag{},phase{}", abs(FLAT), np.angle(FLAT)),
        ("|h{}|,arg(h{}) [deg]", abs(FLAT), np.angle(FLAT, deg=True)),
        ("h{}_amplitude_dB,h{}_angle_rad", 20 * np.log10(abs(FLAT)), np.angle(FLAT) + 20 * np.pi),
        ("S{} (dB),S{} (\N{DEGREE SIGN})", 20 * np.log10(abs(FLAT)), np.angle(FLAT, deg=True)),
    ],
)
def test_magnitudes_and_phases(names, magnitude, phase):
    two_columns(names, magnitude, phase).to_csv("h.csv", sep=";", decimal=",")
    assert read("h.csv", users=2) == approx(H)


def test_units_are_not_guessed_in_silence():
    two_columns("mag{},phase{}", abs(FLAT), np.angle(FLAT, deg=True)).to_csv("h.csv")
    with pytest.warns(ml.InputWarning, match="taken as degrees"):
        assert read("h.csv", users=2) == approx(H)
    two_columns("mag{},phase{}", 20 * np.log10(abs(FLAT)), np.angle(FLAT)).to_csv("h.csv")
    with pytest.raises(ml.InputError, match="put dB in its name"):
        read("h.csv", users=2)


@pytest.mark.parametrize("columns", [None, list("abcdef")])
@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(12),
        pd.Index(np.arange(12)[::-1] ** 2),
        *(pd.Index(TIME, name=name) for name in ("time", "Time (s)", "t", "timestamp_ms")),
        *(pd.RangeIndex(12, name=name) for name in ("Unnamed: 0", "sample_idx", "n", "Frame No.")),
        pd.date_range("2020-01-01", periods=12, freq="s", name="when"),
        pd.MultiIndex.from_product([range(4), range(3)], names=["frame", "slot"]),
    ],
    ids=lambda index: str(index.names),
)
def test_an_index_is_no_antenna(index, columns):
    pd.DataFrame(FLAT, index, columns).to_csv("h.csv")
    assert read("h.csv", users=2) == approx(H)


def test_a_header_in_a_comment_or_above_units():
    table = two_columns("re{},im{}").assign(time=TIME)
    np.savetxt("h.txt", table, header=" ".join(table.columns))
    header = ",".join(table.columns) + "\n" + "V," * 12 + "s"
    np.savetxt("h.csv", table, delimiter=",", header=header, comments="")
    assert read("h.txt", users=2) == approx(H) and read("h.csv", users=2) == approx(H)
    Path("r.txt").write_text("# time averaged\n1 0.5\n0.5 1\n")
    assert ml.RayleighChannel.from_files("r.txt").covariances().shape == (1, 2, 2)


def test_a_header_that_numbers_users_and_antennas():
    names = [f"ant{m}_ue{k}" for m in (2, 9, 10) for k in (1, 2)]
    pd.DataFrame(H.swapaxes(1, 2).reshape(12, 6), columns=names).to_csv("h.csv")
    assert read("h.csv") == approx(H) and read("h.csv", users=2) == approx(H)


@pytest.mark.parametrize("order", [[0, 3, 1, 4, 2, 5], [5, 4, 3, 2, 1, 0]])
def test_users_named_by_letters_in_any_order(order):
    table = pd.DataFrame(FLAT, columns=[f"h_{k}{m}" for k in "ab" for m in (1, 2, 3)])
    rows = table.iloc[:, order].assign(Remarks=["ok"] + [""] * 11).to_csv()
    Path("h.csv").write_text(f"```csv\n{rows}```\n")
    assert read("h.csv", users=2) == approx(H)


def test_row_names_that_recur_draw_a_warning():
    pd.DataFrame(H.reshape(24, 3), ["near", "far"] * 12).to_csv("h.csv", index_label="who")
    with pytest.warns(ml.InputWarning, match="head that column `user`"):
        read("h.csv", users=1)


def test_long_tables():
    index = pd.MultiIndex.from_product(
        [TIME, ["A", "B"], range(3)], names=["time", "user", "antenna"]
    )
    table = pd.DataFrame({"re": H.real.ravel(), "im": H.imag.ravel()}, index)
    table.sort_index(level="antenna").reset_index().to_csv("h.csv")
    table.unstack().set_axis([f"{p}{m}" for p in ("re", "im") for m in "123"], axis=1).to_csv(
        "u.csv"
    )
    table.droplevel("time").to_csv("n.csv")
    for name in ("h.csv", "u.csv", "n.csv"):
        assert read(name) == approx(H), name
    table[1:].to_csv("h.csv")
    with pytest.raises(ml.InputError, match="exactly once"):
        read("h.csv")
    matrices = usual().covariances()
    index = pd.MultiIndex.from_product([range(2), range(4), range(4)], names=["user", "row", "col"])
    pd.DataFrame({"value": matrices.ravel()}, index).sample(frac=1, random_state=0).to_csv("r.csv")
    assert ml.RayleighChannel.from_files("r.csv").covariances() == approx(matrices)


@pytest.mark.parametrize(
    ("users", "antennas"),
    [
        (["A", "B"], [*"xyz"]),
        (["UE 9", "UE 10"], ["ant1", "ant2", "ant10"]),
        (["ue01", "ue2"], ["a001", "a2", "a03"]),
    ],
)
def test_names_that_count_are_sorted(users, antennas):
    index = pd.MultiIndex.from_product([TIME, users, antennas], names=["time", "user", "antenna"])
    table = pd.DataFrame({"re": H.real.ravel(), "im": H.imag.ravel()}, index)
    for rows in (table[::-1], table.sample(frac=1, random_state=0)):
        rows.to_csv("h.csv")
        assert read("h.csv") == approx(H)


@pytest.mark.parametrize("index", [False, True])
@pytest.mark.parametrize(
    "levels", [("AB", range(3)), (range(2), (1, 2, 3)), (range(3), "AB"), ("h", range(6))]
)
def test_several_header_rows_are_no_samples(levels, index):
    columns = pd.MultiIndex.from_product(map(list, levels))
    pd.DataFrame(FLAT, columns=columns).to_csv("h.csv", index=index)
    with pytest.raises(ml.InputError, match="several header rows"):
        read("h.csv", users=2)


def test_columns_that_no_header_explains():
    np.savetxt("h.csv", np.c_[TIME, FLAT], delimiter=",")
    np.save("h.npy", np.c_[TIME, FLAT.view(float)])
    for name, layout in (("h.csv", None), ("h.npy", "interleaved")):
        with pytest.raises(ml.InputError, match="rises in equal steps.*2:end"):
            read(name, users=1, complex_parts=layout)
        assert read(name, users=2, columns="2:end", complex_parts=layout) == approx(H)
        assert read(f"{name}:[:, 1:]", users=2, complex_parts=layout) == approx(H)
    pd.DataFrame(FLAT, columns=list("abcdef")).assign(rssi=np.cos(range(12))).to_csv("h.csv")
    with pytest.warns(ml.InputWarning, match="value 7 of each sample"):
        read("h.csv", users=1)
    assert read("h.csv", users=2, columns="d, e, f, a, b, c") == approx(H[:, ::-1])
    two_columns("re{},im{}").assign(rssi=-70, state="ok").to_csv("h.csv")
    with pytest.raises(ml.InputError, match="'ok' is not a number.*`columns`"):
        read("h.csv", users=2)
    with pytest.raises(ml.InputError, match="'rssi', has no partner"):
        read("h.csv", users=2, columns="2:14")
    assert read("h.csv", users=2, columns=range(2, 14)) == approx(H)


@pytest.mark.parametrize(
    ("stored", "options"),
    [
        (FLAT.view(float), {"users": 2, "complex_parts": "interleaved"}),
        (np.c_[FLAT.real, FLAT.imag], {"users": 2, "complex_parts": "halves"}),
        (
            FLAT.view(float).T,
            {"users": 2, "complex_parts": "interleaved", "axes": "user antenna sample"},
        ),
        (H.view(float), {"complex_parts": "interleaved"}),
        (np.stack([H.real, H.imag], -1), {"complex_parts": "interleaved"}),
        (np.stack([H.real, H.imag], 1), {"axes": "sample,part,user,antenna"}),
        (H[None, :, :, None, :, None], {"users": 2}),
        (H.T[:, None], {"axes": "antenna,user,sample"}),
        (H.reshape(4, 3, 2, 1, 3), {"axes": "frame,slot,user,antenna"}),
    ],
)
def test_layouts(stored, options):
    np.save("h.npy", stored)
    channel = ml.RecordedChannel.from_file("h.npy", **options)
    order = np.argsort(
        [["frame", "slot", "sample", "user", "antenna"].index(a) for a in channel.axes]
    )
    assert channel.samples.transpose(order).reshape(H.shape) == approx(H)


def test_one_user_among_axes_of_length_one():
    np.save("h.npy", H[None, :, :1, None])
    assert read("h.npy") == approx(H[:, :1])


def test_a_wholly_real_recording_draws_a_warning():
    np.savetxt("h.csv", FLAT.view(float))
    with pytest.warns(ml.InputWarning, match="wholly real.*complex_parts"):
        read("h.csv", users=2)
    with pytest.warns(ml.InputWarning, match="wholly real"):
        ml.RecordedChannel(H.real)
    assert read("h.csv", users=2, complex_parts="none") == approx(H.view(float))


def test_variables_and_files():
    users, samples = np.empty(2, object), np.empty(12, object)
    users[:], samples[:] = [H[:, 0].T, H[:, 1].T], list(H)
    scipy.io.savemat("pair.mat", {"Hr": H.real, "Hi": H.imag, "fs": 1e3})
    scipy.io.savemat("h.mat", {"H1": H[:, 0], "H2": H[:, 1], "C": users, "T": samples})
    np.savez(
        "h.npz", h1_re=H[:, 0].real, h1_im=H[:, 0].imag, h2_re=H[:, 1].real, h2_im=H[:, 1].imag
    )
    np.savetxt("a.csv", H[:, 0])
    with h5py.File("h.h5", "w") as file:
        file["drive/H"] = H
    for file in (
        "pair.mat",
        "h.mat:H1,H2",
        "h.npz:h*",
        ["a.csv", "h.mat:H2"],
        "h.h5",
        "h.h5:drive/H",
    ):
        assert read(file) == approx(H), file
    for axes in ("antenna,sample", "antenna,user,sample"):
        assert read("h.mat:C", axes=axes, users=2) == approx(H)
    assert read("h.mat:T", axes="user,antenna") == approx(H)
    with pytest.raises(ml.InputError, match="same shape"):
        read("h.mat:H1,H2(1:5,:)")
    with pytest.raises(ml.InputError, match="scheme does not apply"):
        read("h.h5", scheme="SBF")


def test_users_are_counted_and_picked():
    four = np.concatenate([np.full_like(H, np.nan), H], axis=1)
    np.save("h.npy", four)
    with pytest.raises(ml.InputError, match=r"holds 4.*pick_users = \[1, 2\]"):
        read("h.npy", users=2)
    with pytest.raises(ml.InputError, match="NaN or infinity at sample 1, user 1, antenna 1"):
        read("h.npy")
    assert read("h.npy", users=4, pick_users=[4, 3], pick_antennas="2:3") == approx(H[:, ::-1, 1:])


def test_users_may_count_the_picked_ones():
    np.save("h.npy", np.concatenate([2 * H, H], axis=1))
    assert read("h.npy", users=2, pick_users="C,D") == approx(H)


def test_picks_can_be_swept():
    swept = run(ml.RecordedChannel(H), "sbf", 10, 12, sweep={"pick_antennas": ["1:2", "2:3"]})
    each = [run(ml.RecordedChannel(H[..., k : k + 2]), "sbf", 10, 12)[0].sum_rate for k in (0, 1)]
    assert swept.sum_rate == approx(each)


def test_axes_in_another_order_are_pointed_out():
    np.save("h.npy", np.tile(H, (100, 1, 1)).T)
    with pytest.raises(ml.InputError, match="3 samples, 2 users, 1,200 antennas; give its `axes`"):
        read("h.npy")


def test_a_recording_is_pickled_once():
    channel = ml.RecordedChannel(np.tile(H, (100, 1, 1)), normalize=True)
    stored = pickle.dumps(channel)
    assert len(stored) < 1.1 * channel.samples.nbytes
    played = [c.replay(None, np.array([0]), 5, 0) for c in (channel, pickle.loads(stored))]
    assert np.array_equal(*played)
