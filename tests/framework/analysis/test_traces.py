import shutil
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
from pytest import approx

import misolink as ml
from cases import LINK_POWERS, run, usual
from misolink import analysis
from misolink_schemes import AMAT, SAMAT, SBF, ZF


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path = tmp_path_factory.mktemp("traces") / "run.h5"
    scheme = SAMAT(powers=LINK_POWERS, receiver="lmmse")
    run(usual(), scheme, 31, 9000, modulation="16qam", trace_frames="all", out=path)
    return path


@pytest.fixture
def trace(stored):
    return ml.load(stored).trace()


def test_other_tools_read_the_layout(stored):
    with xarray.open_dataset(stored, group="traces/0-0", engine="h5netcdf") as data:
        assert (data.attrs["scheme"], data.attrs["snr_db"]) == ("SAMAT", 31)
        assert data.channel.dims == ("frame", "slot", "user", "antenna")
        assert data.stream.values.tolist() == ["A1", "A2", "A3", "A4", "B1", "B2", "B3", "B4"]
        y = (data.channel.conj() * data.transmitted).sum("antenna") + data.noise
        assert abs(y - data.received).max() < 1e-10
    with xarray.open_dataset(stored, group="results/0", engine="h5netcdf") as data:
        assert data.sum_rate.sel(snr_db=31) == ml.load(stored)[0].sum_rate


@pytest.mark.parametrize("frames", [30, 500])
def test_a_trace_joined_from_many_parts_has_the_specified_checksums(monkeypatch, frames):
    monkeypatch.setattr("misolink.io.runfile.checkpoints.PART_BYTES", 200_000)
    channel = ml.ExponentialChannel(4, 0.9, "random", 20)
    run(channel, AMAT(), 10, frames, modulation="qpsk", trace_frames="all", out="run.h5")
    with h5py.File("run.h5") as file:
        group = file["traces/0-0"]
        assert group["geometry"][()].tolist() == np.repeat(range(20), frames).tolist()
        ends = group["blocks"][()].cumsum(axis=0)
        for name, stored in zip(group["dataset"].asstr(), group["checksums"][()].T, strict=True):
            cuts = ends[:-1, {"terms": 1, "coefficients": 2}.get(name, 0)]
            shares = np.split(group[name][()], cuts)
            assert [zlib.crc32(share.tobytes()) for share in shares] == stored.tolist()


def test_slicing_matches_the_datasets(stored, trace):
    with h5py.File(stored) as file:
        received, sinr = (file["traces/0-0"][name][()] for name in ("received", "sinr"))
    assert (
        trace.read("received", slice(10, 8999, 7), slot=2, user="B") == received[10:8999:7, 2, 1]
    ).all()
    assert (
        trace.read("sinr", [8500, 3, 3], stream=["b2", "A1"]) == sinr[[8500, 3, 3]][:, [5, 0]]
    ).all()
    assert (trace.read("sinr", -1, user="B") == sinr[-1, 4:]).all()
    assert (trace.read("sinr", slice(None, None, -1)) == sinr[::-1]).all()
    assert trace.read("sinr", slice(0)).shape == (0, 8) and trace.read("power", 5).shape == ()
    blocks = list(trace.blocks("sinr", "received", frames=1500, slot=0))
    assert (np.concatenate([block["received"] for block in blocks]) == received[:, 0]).all()
    for options, cause in [({"frame": 9000}, "9,000 frames"), ({"stream": "C1"}, "unknown stream")]:
        with pytest.raises(ml.InputError, match=cause):
            trace.read("sinr", **options)


def test_traced_frames_are_spread_over_the_geometries():
    channel = ml.ExponentialChannel(3, 0.9, "random", geometries=40)
    results = run(channel, [ZF(), AMAT(receiver="cancel")], 10, 50, trace_frames=100, out="t.h5")
    assert set(np.bincount(results.trace("ZF")["geometry"])) == {2, 3}
    assert analysis.verify("t.h5") == ([], 2, 200, ["cancel"])
    sparse = run(channel, SBF(), 10, 50, trace_frames=10, out="few.h5").trace()
    assert analysis.redetect(sparse, "lmmse").sum_rate == approx(sparse["rates"].sum(axis=1).mean())


def test_statistics_match_plain_numpy(trace):
    power, profile = abs(trace["transmitted"]) ** 2, analysis.power_profile(trace)
    assert profile.mean == approx(power.mean(axis=0)) and profile.peak == approx(power.max(axis=0))
    assert profile.slot_peak == approx(power.sum(axis=2).max(axis=0))
    assert analysis.quantiles(trace, "rates", [0.1, 0.5]) == approx(
        np.quantile(trace["rates"], [0.1, 0.5], axis=0)
    )
    assert (analysis.worst_frames(trace, 5, user="B") == np.argsort(trace["rates"][:, 1])[:5]).all()
    assert analysis.worst_frames(trace, 1, by="sinr") == trace["sinr"].min(axis=1).argmin()
    h, check = trace["channel"], analysis.covariance_check(trace)
    assert check.estimated == approx(np.einsum("fskm,fskn->kmn", h, h.conj()) / 27_000)
    assert check.configured == approx(usual().covariances()) and check.error.max() < 0.04
    text = analysis.describe_frame(trace, 8321)
    assert f"A {trace['rates'][8321, 0]:.3f}" in text and text.count("receives") == 6


def test_link_budget_of_sbf():
    trace = run(usual(), SBF(), 20, 1000, out="t.h5").trace()
    gains = 50 * abs(trace["channel"][:, 0].conj() @ trace.point.designs[0].beams[..., 0].T) ** 2
    signal, leak = gains.mean(axis=0).diagonal(), gains.mean(axis=0)[[0, 1], [1, 0]]
    before, after = analysis.link_budget(trace)
    assert (before.signal[0], before.interference[0]) == (approx(signal), approx(leak))
    assert np.array(after) == approx(
        np.array([signal, leak, [1, 1]])
    )  # one sample: nothing to gain


@pytest.mark.parametrize("receiver", ["lmmse", "mmse-sic", "align"])
def test_detecting_again_equals_simulating_again(trace, receiver):
    scheme = SAMAT(powers=LINK_POWERS, receiver=receiver)
    fresh = run(usual(), scheme, 31, 9000, modulation="16qam", trace_frames=100, out="t.h5")
    again = analysis.redetect(trace, receiver)
    assert (again.ber.errors == fresh[0].ber.errors).all() and again.sum_rate == approx(
        fresh[0].sum_rate
    )
    assert next(analysis.redetect_blocks(trace, receiver))["estimates"][:100] == approx(
        fresh.trace()["estimates"]
    )
    with pytest.raises(ml.InputError, match="'cancel' does not fit"):
        analysis.redetect(trace, "cancel")


@pytest.mark.parametrize(
    ("name", "index", "change", "report"),
    [
        ("traces/0-0/received", (8500, 2, 1), 1e-3, "frame 8500, slot 2, user B: y is not"),
        ("traces/0-0/transmitted", (7, 1, 3), 1e-3, "frame 7, slot 1, antenna 3: x is not"),
        ("traces/0-0/channel", (9, 0, 0, 2), 1e-3, "frame 9, slot 0, user A"),
        ("traces/0-0/symbols", (9, 3), 1e-3, "frame 9, slot 2"),
        ("traces/0-0/estimates", (9, 1), 0.01, "frame 9, stream A2"),
        ("traces/0-0/noise", (9, 1, 1), np.nan, "frame 9, slot 1, user B"),
        ("traces/0-0/rates", (9, 1), 1e-3, "frame 9, user B"),
        ("traces/0-0/bit_errors", (9, 1), 1, "frame 9, stream A2"),
        ("traces/0-0/noise_gain", (8500, 1), 1e-9, "noise_gain fails in frames 8192 to 8999"),
        ("traces/0-0/geometry", 0, 5, "geometry fails in frames 0 to"),
        ("traces/0-0/terms", (0, 1), 99, "terms fails"),
        ("results/0/sums", (0, 0, 0), 1, "checksum of /results/0/sums"),
        ("results/0/sum_rate", 0, 1, "checksum of /results/0/sum_rate"),
        ("covariances/0", (0, 0, 0, 0), 1, "checksum of /covariances/0"),
    ],
)
def test_verify_finds_one_altered_value(stored, cli, name, index, change, report):
    with h5py.File(shutil.copy(stored, "t.h5"), "r+") as file:
        file[name][index] += change
    code, out, _ = cli("verify", "t.h5")
    assert code == 1 and report in out


@pytest.mark.parametrize("snr_db", [-50, 120])
def test_verify_passes_at_the_limits(cli, snr_db):
    schemes = [SAMAT(), SAMAT(allocator="equal", receiver="lmmse"), ZF(), SBF("we")]
    for name, magnitude in (("gaussian", 0.9), ("256qam", 1)):
        channel = ml.ExponentialChannel(8, magnitude, (0.3, 2.4))
        run(channel, schemes, snr_db, 1000, modulation=name, out=f"{name}.h5")
        assert cli("verify", f"{name}.h5")[0] == 0


def test_unreadable_files_get_a_clear_message(stored):
    Path("cut.h5").write_bytes(stored.read_bytes()[:100_000])
    Path("text.h5").write_text("hello")
    h5py.File("foreign.h5", "w").close()
    with h5py.File(shutil.copy(stored, "newer.h5"), "r+") as file:
        file.attrs["format_version"] = 5
    with h5py.File(shutil.copy(stored, "less.h5"), "r+") as file:
        del file["traces/0-0"]
    causes = {"cut": "truncated", "text": "not HDF5", "foreign": "not a misolink run"}
    causes |= {"newer": "version 5.*upgrade", "absent": "no such", "less": "0 of its 1 traces"}
    for name, cause in causes.items():
        with pytest.raises(ml.InputError, match=cause):
            ml.load(f"{name}.h5")


def test_a_trace_notices_that_its_file_was_replaced():
    old = run(usual(), SBF(), 0, 10, out="t.h5").trace()
    run(usual(), SBF(), 0, 10, seed=2, out="t.h5", force=True)
    with pytest.raises(ml.InputError, match="load it again"):
        old["sinr"]


def test_format_1_still_opens():
    """The file is fixed for good. Never write it anew."""
    path = Path(__file__).parents[2] / "data/format1.h5"
    results = ml.load(path)
    assert analysis.verify(path) == ([], 2, 12, [])
    assert [(p.scheme, p.snr_db, p.frames, p.geometries) for p in results] == [
        ("SAMAT/1", 20, 40, 2),
        ("ZF", 20, 40, 2),
    ]
    with h5py.File(path) as file:
        assert results.sum_rate == approx([file[f"results/{n}/sum_rate"][0] for n in (0, 1)])
        assert (results.trace("ZF")["received"] == file["traces/1-0/received"]).all()
    assert results.seed == 1 and results[0].ber.trials.max() == 320
    assert results[0].sweep == {"antennas": 2} and results[0].outage.rate.shape == (1, 2)
