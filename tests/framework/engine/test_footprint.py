"""What will not fit in memory is refused at once, with what to reduce."""

import sys

import h5py
import numpy as np
import pytest
from zlib_ng.zlib_ng import crc32

import misolink as ml
from misolink import capacity
from misolink.io.runfile import hdf5
from misolink.metrics.curve import Curve
from misolink_schemes import SBF, WMMSE

NOISY = {"type": "noisy", "error": 0.1}


class Remembering(SBF):
    history = 1000


class OwnChannel(ml.ExponentialChannel):
    def draw(self, rng, times, frames):
        return super().draw(rng, times, frames)


@pytest.fixture
def small_machine(monkeypatch):
    monkeypatch.setattr(capacity, "available_bytes", lambda: 3e8)


@pytest.mark.parametrize(
    ("channel", "scheme", "snr_db", "message"),
    [
        (
            ml.CellChannel(8, users=4, geometries=50_000),
            "sbf",
            "0:1:30",
            "31 points in 50,000 geometries .* fewer geometries",
        ),
        (ml.ExponentialChannel(2, 0, users=300), "tdma", 10, "TDMA: .* 300 slots .* fewer slots"),
        (ml.ExponentialChannel(16, 0, users=100), Remembering(), 10, "1,001 instants.* history"),
    ],
)
def test_a_plan_is_refused_before_it_allocates(
    small_machine, monkeypatch, channel, scheme, snr_db, message
):
    monkeypatch.delattr(Curve, "empty")
    with pytest.raises(ml.InputError, match=message):
        ml.Simulator(channel, scheme, seed=1).run(snr_db, 1000)


def test_a_trace_of_long_histories_is_refused(small_machine):
    simulator = ml.Simulator(ml.ExponentialChannel(8, 0), Remembering(), seed=1, feedback=NOISY)
    with pytest.raises(ml.InputError, match=r"1,000 traced frames .* lower trace_frames"):
        simulator.run(10, 1000, out="run.h5")


def test_a_channel_that_draws_only_whole_blocks_is_refused(small_machine):
    with pytest.raises(ml.InputError, match=r"1,001 instants.* 8,192 frames at once"):
        ml.Simulator(OwnChannel(2, 0), Remembering(powers=(1, 1)), seed=1).run(10, 10_000)


def test_samples_that_fit_no_chunk_are_refused(small_machine):
    channel = ml.ExponentialChannel(8, 0, users=16)
    with pytest.raises(ml.InputError, match=r"4,096 samples .* take fewer samples"):
        ml.Simulator(channel, WMMSE(samples=4096), seed=1, current_csit=NOISY).run(10, 100)


@pytest.mark.parametrize(
    ("line", "file"),
    [("0::/job/step", "job/memory.max"), ("4:memory:/job", "memory/job/memory.limit_in_bytes")],
)
def test_a_control_group_limits_the_memory(monkeypatch, tmp_path, line, file):
    monkeypatch.setattr(capacity, "CGROUPS", tmp_path)
    monkeypatch.setattr(capacity, "OWN_CGROUPS", tmp_path / "own")
    unlimited = capacity.available_bytes()
    (tmp_path / "own").write_text(line)
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("1000000\n")
    (tmp_path / "memory.max").write_text("max\n")
    assert capacity.available_bytes() < unlimited - 1e9


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux limits the address space")
def test_ulimit_limits_the_memory(monkeypatch):
    monkeypatch.setattr("resource.getrlimit", lambda _: (10**9, 10**9))
    assert capacity.available_bytes() < 1e9


def test_covariances_in_pieces_have_the_checksum_of_the_whole(monkeypatch):
    monkeypatch.setattr(hdf5, "PIECE_BYTES", 100)
    monkeypatch.setattr(hdf5.checked_pieces, "__defaults__", (100,))
    channel = ml.CellChannel(3, users=2, geometries=5)
    results = ml.Simulator(channel, "sbf", seed=1).run(10, 4, out="run.h5")
    with h5py.File("run.h5") as file:
        stored = file["covariances/0"][()]
        assert file["covariances/0"].attrs["crc32"] == crc32(stored.tobytes())
    assert np.array_equal(results.trace().covariances, stored)
    assert np.array_equal(results.trace().store.covariances()[3], stored[3])
    assert not ml.analysis.verify("run.h5").problems
