"""Variables, cells, structs and slices of binary files, and why others are refused."""

import errno
import gzip
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import misolink as ml
from misolink.io.readers.files import read_pieces

R = ml.ExponentialChannel(3, (0.9, 0.7, 0.5, 0.3), (0.3, 2.4, 1.0, -2.0)).covariances()
PAGES = np.moveaxis(R, 0, -1)


def read(files, **options):
    return ml.RayleighChannel.from_files(files, **options).covariances()


def cell(arrays, shape=(1, -1)):
    cells = np.empty(len(arrays), object)
    cells[:] = list(arrays)
    return cells.reshape(shape)


def put_v73(group, name, value):
    """Store a value as MATLAB's save -v7.3 lays it out; a list is an array of structs."""

    def references(entries):
        stored = group.file.require_group("#refs#")
        made = [put_v73(stored, str(len(stored)), entry).ref for entry in entries.flat]
        return np.array(made, h5py.ref_dtype).reshape(entries.shape).T

    def compound(values):
        return np.ascontiguousarray(values, complex).view([("real", float), ("imag", float)])

    if isinstance(value, dict | list):
        item, kind = group.create_group(name), "struct"
        for field in value if isinstance(value, dict) else value[0]:
            if isinstance(value, dict):
                put_v73(item, field, value[field])
            else:
                item[field] = references(cell([element[field] for element in value]))
    elif scipy.sparse.issparse(value):
        item, kind = group.create_group(name), "double"
        item.update(data=compound(value.data), ir=value.indices, jc=value.indptr)
        item.attrs["MATLAB_sparse"] = value.shape[0]
    elif isinstance(value, str):
        item, kind = group.create_dataset(name, data=[[ord(c)] for c in value]), "char"
    elif value.dtype == object:
        item, kind = group.create_dataset(name, data=references(value)), "cell"
    else:
        data = compound(value.T) if np.iscomplexobj(value) else value.T
        item, kind = group.create_dataset(name, data=data), "double"
    item.attrs["MATLAB_class"] = np.bytes_(kind)
    return item


def save_mat(version, **variables):
    if version == "7.3":
        with h5py.File("r.mat", "w", userblock_size=512) as file:
            for name, value in variables.items():
                put_v73(file, name, value)
        return
    for name, value in variables.items():
        if isinstance(value, list):
            fields = [(field, object) for field in value[0]]
            variables[name] = np.array([tuple(each.values()) for each in value], fields)
    scipy.io.savemat("r.mat", variables, do_compression=True)


@pytest.mark.parametrize("version", ["7", "7.3"])
@pytest.mark.parametrize(
    ("variables", "name"),
    [
        ({"R": cell(R)}, ""),
        ({"R": cell([*R, *2 * R], (2, 4))}, ":R{1,:}"),
        ({"R": cell(R[::-1], (4, 1))}, ":R{end:-1:1}"),
        ({"S": {"R": PAGES, "Q": 2 * PAGES}}, ":S.R"),
        ({"S": {"site": {"R": cell(R)}, "note": "text"}, "fc": np.array([[3.5e9]])}, ""),
        ({"S": [{"R": r, "Q": 2 * r} for r in R]}, ":S.R"),
        ({"S": [{"R": 2 * PAGES}, {"R": PAGES}]}, ":S(2).R"),
        ({"R": np.stack([2 * PAGES, PAGES], -1)}, ":R(:, :, :, 2)"),
        ({"R": np.stack([2 * PAGES, PAGES], -1)}, ":R[..., 1]"),
        ({"R": np.stack([2 * PAGES, PAGES], 2)}, ":(:,:,end,[1 2 3 4])"),
        ({"R": PAGES[:, :, None, :]}, ""),
        ({"a": R[0], "b": R[1], "rest": PAGES[..., 2:]}, ":a, b, rest"),
        ({f"R{k}": r for k, r in zip((1, 2, 10, 11), R, strict=True)}, ":R*"),
        ({"Ri": PAGES.imag, "Rr": PAGES.real}, ""),
        ({"R": {"im": PAGES.imag, "re": PAGES.real}}, ""),
        ({"R_re": cell(R.real), "R_im": cell(R.imag), "Q": PAGES}, ":R_re,R_im"),
        ({"R": cell([scipy.sparse.csc_matrix(r) for r in R])}, ""),
    ],
)
def test_matlab(version, variables, name):
    save_mat(version, **variables)
    assert read("r.mat" + name) == approx(R)


@pytest.mark.parametrize("version", ["7", "7.3"])
@pytest.mark.parametrize(
    ("variables", "name", "cause"),
    [
        ({"R": np.stack([PAGES] * 2, -1)}, "", r"r.mat:R\(:,:,:,1\), counting from 1"),
        ({"R": cell([*R, *R], (2, 4))}, "", r"cells of shape \(2, 4\).*r.mat:R\(:,1\)"),
        ({"R": PAGES}, ":R(:,:,0)", r"0 lies outside.*count from 1"),
        ({"R": PAGES}, ":R[:,:,4]", r"4 lies outside.*counts from 0"),
        ({"R": PAGES}, ":R(:,1)", "there must be 3 indices"),
        ({"R": PAGES}, ":R(:,:,3:2)", "selects nothing"),
        ({"R": PAGES}, ":R(:,:,1", "never closed"),
        ({"R": PAGES}, ":R.x", "is one array"),
        ({"S": {"R": PAGES, "Q": PAGES}}, "", "choose one with r.mat:S.NAME"),
        ({"S": {"Ra": PAGES}}, ":S.ra", "Did you mean 'Ra'"),
        ({"R": PAGES, "note": "text"}, ":note", "is text"),
        ({"Rr": R[0].real, "Ri": PAGES.imag}, "", "not the two parts"),
    ],
)
def test_matlab_refusals(version, variables, name, cause):
    save_mat(version, **variables)
    with pytest.raises(ml.InputError, match=cause):
        read("r.mat" + name)


def test_plain_hdf5_and_numpy():
    with h5py.File("r.h5", "w") as file:
        file["site 1/3.5GHz/R"] = R
        file["pair/imag"], file["pair/real"] = R.imag, R.real
        file["compound"] = np.rec.fromarrays([R.imag, R.real], names="im,re")
        file.create_dataset("huge", (10**9, 4, 3, 3), complex, chunks=(1, 4, 3, 3))[7] = R
    np.save("r.npy", R[None, :, None])
    np.savez("r.npz", **{"R.1": R, "x": R.real, "y": R.imag})
    np.save("r_re.npy", R.real)
    np.save("r_im.npy", R.imag)
    names = ["site 1/3.5GHz/R", "/site 1", "pair", "compound", "huge[7]", "huge(8,:,:,:)"]
    for files in [*(f"r.h5:{n}" for n in names), "r.npy", "r.npy[0]", "r.npz:R.1"]:
        assert read(files) == approx(R), files
    assert read(["r_im.npy", Path("r_re.npy")]) == approx(R)
    assert read("r.npz:x,y", complex_parts="separate") == approx(R)
    with pytest.raises(ml.InputError, match="limit of 67,108,864; take a slice"):
        read("r.h5:huge")


@pytest.mark.parametrize(
    ("stored", "layout"),
    [
        (R.view(float), "interleaved"),
        (np.concatenate([R.real, R.imag], -1), "halves"),
        (np.stack([R.real, R.imag], -1), "interleaved"),
    ],
)
def test_covariances_in_real_numbers(stored, layout):
    np.save("r.npy", stored)
    assert read("r.npy", complex_parts=layout) == approx(R)
    with pytest.raises(ml.InputError, match="give complex_parts"):
        read("r.npy")


def test_picking_users_and_antennas():
    np.save("r.npy", [*R, np.zeros((3, 3))])
    for users in ([4, 2], "4,2", "D, b", "4:-2:2"):
        assert read("r.npy", pick_users=users, pick_antennas=[3, 1]) == approx(R[3::-2, ::-2, ::-2])
    for users, cause in [([0, 1], "counts from 1"), ([6], "only 5"), ([1, 1], "twice")]:
        with pytest.raises(ml.InputError, match=cause):
            read("r.npy", pick_users=users)


BOUND = st.none() | st.integers(-7, 7)


@given(BOUND, BOUND, st.sampled_from([None, 1, 2, -1, -3]), st.integers(-4, 3))
def test_slices_are_numpys(start, stop, step, index):
    values = np.arange(60).reshape(5, 3, 4)
    with h5py.File("x.h5", "w") as file:
        file["x"] = values
    text = f"x.h5:x[{start}:{stop}:{step}, ..., {index}]".replace("None", "")
    if (expected := values[start:stop:step, ..., index]).size:
        assert np.array_equal(read_pieces(text)[0].values, expected)


def test_octaves_own_formats():
    def entries(values):
        return " ".join(f"({z.real:.17g},{z.imag:.17g})" for z in values)

    Path("r.mat").write_text(
        "# Created by Octave 8.4.0\n# name: A\n# type: complex matrix\n# rows: 3\n# columns: 3\n"
        + "".join(f" {entries(row)}\n" for row in R[0])
        + "\n\n# name: B\n# type: complex matrix\n# ndims: 3\n 3 3 3\n"
        + "".join(f" {entries([z])}\n" for z in PAGES[..., 1:].ravel("F"))
        + "\n\n# name: C\n# type: sparse matrix\n# nnz: 1\n# rows: 2\n# columns: 2\n1 1 1\n"
    )
    with h5py.File("h.mat", "w") as file:
        file["R/type"] = np.bytes_("complex matrix")
        file["R/value"] = np.rec.fromarrays([PAGES.T.real, PAGES.T.imag], names="real,imag")
        file["R"].attrs["OCTAVE_NEW_FORMAT"] = 1
    assert read("r.mat:A,B") == approx(R) and read("h.mat") == approx(R)
    with pytest.raises(ml.InputError, match="save -v7"):
        read("r.mat:C")


def test_matlabs_ascii_in_a_mat_file():
    Path("r.mat").write_text("   2.0000000e+00   5.0000000e-01\n   5.0000000e-01   1.0000000e+00\n")
    assert read("r.mat")[0] == approx(np.array([[2, 0.5], [0.5, 1]]))


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("r.mat", b"Octave-1-L\0\1", "Octave's binary format.*save -v7"),
        ("r.mat", b"version https://git-lfs.github.com/spec/v1\nsize 704\n", "git lfs pull"),
        ("r.csv", b"\n\n<!DOCTYPE html>\n<p>Error 404 </p>", "a web page"),
        ("r.mat", gzip.compress(b"# Created by Octave"), "gzip.*save -v7"),
        ("r.xlsx", b"PK\3\4", "save the sheet as CSV"),
        ("r.pkl", pickle.dumps(R), "a pickle"),
        ("r.bin", R.tobytes(), "np.fromfile"),
        ("r.csv", "1,0\n0,\xa01".encode("cp1252"), "line 2.*legacy encoding"),
        ("r.txt", b"[[1 0 ... 0]\n [0 0 ... 1]]", "left out in printing"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_formats_are_named(name, content, cause):
    Path(name).write_bytes(content)
    with pytest.raises(ml.InputError, match=cause):
        read(name)


@pytest.mark.parametrize("name", ["r.npy", "r.npz", "r.mat", "r.h5"])
def test_a_file_that_is_cut_short(name):
    np.save("r.npy", R)
    np.savez("r.npz", R=R)
    save_mat("7", R=PAGES)
    with h5py.File("r.h5", "w") as file:
        file["R"] = R
    Path(name).write_bytes(Path(name).read_bytes()[:-40])
    with pytest.raises(ml.InputError, match="cut short"):
        read(name)


def test_what_follows_the_array_of_a_npy_file_is_reported():
    with Path("r.npy").open("wb") as stream:
        np.save(stream, R)
        np.save(stream, np.ones(2))
    with pytest.warns(ml.InputWarning, match="goes on for 144 bytes after its array"):
        assert ml.RayleighChannel.from_files("r.npy").covariances() == pytest.approx(R)


def test_an_archive_is_measured_before_it_is_unpacked():
    with zipfile.ZipFile("r.npz", "w") as archive, archive.open("R.npy", "w") as member:
        header = {"descr": "<c16", "fortran_order": False, "shape": (10**6, 1000, 1000)}
        np.lib.format.write_array_header_1_0(member, header)
    with pytest.raises(ml.InputError, match="more values than the limit"):
        read("r.npz")


def test_a_file_that_another_program_holds(monkeypatch):
    monkeypatch.delenv("HDF5_USE_FILE_LOCKING", raising=False)
    holder = "import h5py; f = h5py.File('r.h5', 'w'); f['R'] = 1; f.flush(); print(); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-uc", holder], **pipes) as process:
        process.stdout.readline()
        for reader in (read, ml.RecordedChannel.from_file):
            with pytest.raises(ml.InputError, match="another program holds it"):
                reader("r.h5")
        process.communicate(b"\n")


def test_a_file_that_windows_keeps_closed(monkeypatch):
    def refuse(*_):
        raise PermissionError(errno.EACCES, "Permission denied")

    Path("r.csv").write_text("1,0\n0,1")
    monkeypatch.setattr(Path, "open", refuse)
    with pytest.raises(ml.InputError, match="another program holds it"):
        read("r.csv")


@pytest.mark.parametrize("number", [errno.ENOLCK, 524])
def test_a_file_system_without_locks(monkeypatch, number):
    save_mat("7.3", R=PAGES)
    opened = h5py.File.__init__

    def lockless(self, name, *arguments, locking=None, **options):
        if isinstance(name, Path) and locking is not False:
            raise OSError(number, "unable to lock file")
        opened(self, name, *arguments, locking=locking, **options)

    monkeypatch.setattr(h5py.File, "__init__", lockless)
    assert read("r.mat") == approx(R)
