"""Channels that many tests and the benchmarks share."""

import ctypes
import sys

import h5py
import numpy as np
import pytest

import misolink as ml
from misolink_schemes import AMAT, SAMAT, SBF, VMAT, Joint

LINK_POWERS = [100, 500, 80, 550, 4, 20, 30, 3, 25, 15]  # they spend LINK_SNR_DB with `ge`
LINK_SNR_DB = 30.63


def posix(reason):
    """Marks a test of something that Windows does not have."""
    return pytest.mark.skipif(sys.platform == "win32", reason=f"POSIX only: {reason}")


def need_dask():
    if sys.platform == "win32" and hasattr(ctypes.windll.ntdll, "wine_get_version"):
        pytest.skip("Dask's start waits for Windows's coarse clock, which Wine does not have")


def usual(antennas=4, **options):
    return ml.RayleighChannel.exponential(antennas, (0.95, 0.9), (0.3, 2.4), **options)


def run(channel, schemes, snr_db, frames, seed=1, delay=1, **options):
    names = "feedback", "current_csit", "receiver_csi"
    known = {name: options.pop(name) for name in names if name in options}
    simulator = ml.Simulator(channel, schemes, seed=seed, delay=delay, **known)
    return simulator.run(snr_db, frames, progress=False, **options)


def random_covariance(rng, antennas, rank=None):
    """Complex, with trace `antennas` and eigenvalues that spread over up to 30 dB."""
    rank = rank or antennas
    modes = rng.standard_normal((antennas, rank, 2)) @ [1, 1j]
    modes *= 10 ** (-rng.uniform(0, 1.5) * np.linspace(0, 1, rank))
    return modes @ modes.conj().T * antennas / np.sum(abs(modes) ** 2)


def random_case(index):
    """A channel and an SNR: exponential, full-rank, singular, or with unequal path gains."""
    rng = np.random.default_rng([5, index])
    antennas, snr_db = int(rng.integers(2, 9)), rng.uniform(-10, 40)
    if index % 4 == 0:
        return ml.ExponentialChannel(antennas, rng.random(2) ** 0.3, rng.uniform(0, 7, 2)), snr_db
    ranks = rng.integers(1, antennas + 1, 2) if index % 4 == 1 else (None, None)
    gain_db = rng.uniform(-15, 10, 2) if index % 4 == 2 else 0
    matrices = [random_covariance(rng, antennas, rank) for rank in ranks]
    return ml.RayleighChannel(matrices, gain_db=gain_db), snr_db


def margins(index, frames):
    """Joint's and ergodic's lead over their best rivals in bits, and their worst power error."""
    channel, snr_db = random_case(index)
    rivals = [SAMAT(), SBF(), *(SBF(p) for p in ("we", "slnr", "dominant")), SAMAT("we")]
    rivals += [AMAT(), AMAT("opt"), VMAT()]
    schemes = [Joint(), SAMAT(allocator="ergodic"), *rivals]
    joint, ergodic, *others = run(channel, schemes, snr_db, frames, seed=index)
    rates = [point.sum_rate for point in others]
    excess = max((abs(p.power - p.budget) - 2 * p.power_ci95) / p.budget for p in (joint, ergodic))
    return joint.sum_rate - max(rates), ergodic.sum_rate - max(rates[:2]), excess


def contents(path):
    """Every dataset of a file, as bytes by name."""
    found = {}

    def note(name, item):
        if isinstance(item, h5py.Dataset):
            values = np.asarray(item[()])
            found[name] = values.tolist() if values.dtype.kind == "O" else values.tobytes()

    with h5py.File(path) as file:
        file.visititems(note)
    return found


def close(**options):
    return ml.ExponentialChannel(4, (0.95, 0.9), (0.3, 1.1), **options)


def grid():
    return ml.ExponentialChannel(4, (0.95, 0.9), "grid", 8)


def near(point, value, name="sum_rate", printed=0.005):
    """Whether it is within four standard errors of a value that was rounded for print."""
    return abs(getattr(point, name) - value) <= 4 / 1.96 * getattr(point, f"{name}_ci95") + printed


def all_near(point, name, values, printed=0.01):
    """The same for an array; the reference values are themselves good to about 0.01."""
    return near(point, np.array(values), name, printed).all()


def errors_near(measured, values, relative):
    """Within four standard errors of error rates that are known to a relative precision."""
    spread = (measured.high - measured.low) / 2
    return (abs(measured.rate - values) <= 4 / 1.96 * spread + relative * np.array(values)).all()


def two_pairs():
    return ml.ExponentialChannel(4, 0.95, (0.3, 0.7, 3.0, 3.4))


def logdet(columns):
    """log2 det(I + A A^H) of each frame, for A of shape (frames, samples, streams)."""
    gram = columns @ columns.conj().swapaxes(1, 2)
    return np.linalg.slogdet(np.eye(columns.shape[1]) + gram)[1] / np.log(2)
