"""Rayleigh fading from given covariances."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from misolink.arrays import Array
from misolink.channels.exponential import ExponentialChannel
from misolink.channels.gaussian import GaussianChannel
from misolink.channels.users import Pick, pick_option, picked
from misolink.components.covariance import check_dimensions, checked_covariance, checked_covariances
from misolink.io.readers.columns import Columns
from misolink.io.readers.covariances import read_covariances
from misolink.io.readers.files import File
from misolink.io.readers.pairs import LAYOUTS
from misolink.options import choice, option, switch


def _scaled(matrices: Array, normalize: bool) -> Array:
    gains = np.einsum("kmm->km", matrices).real.mean(axis=1)
    return matrices / gains[:, None, None] if normalize else matrices


class CovarianceFiles(GaussianChannel):
    """Rayleigh fading with covariances from NumPy, MATLAB, HDF5 or text files.

    Args:
        files: in the order of the users. "site.mat:S.R(:,:,:,1)" chooses a variable, a field or
            a slice, and a file may hold a stack or a cell array of several users' matrices.
        pick_users, pick_antennas: keep only these, in this order. They count from 1.
        complex_parts: how real values make complex ones, where no names tell it:
            "interleaved", "halves", "separate" arrays, or "none".
        columns: those of a table that hold the matrix, by name or by number from 1.
        normalize, gain_db, time_correlation, doppler_hz, slot_seconds, spectrum, coherence_slots:
            as in `RayleighChannel`.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.save(file := f"{folder}/site.npy", [gain * np.eye(4) for gain in (1, 2, 3)])
    ...     channel = RayleighChannel.from_files(file, pick_users=[3, 1], pick_antennas="1:2")
    >>> channel.covariances()[0].real.tolist()
    [[3.0, 0.0], [0.0, 3.0]]
    """

    files: File | Sequence[File] = option(compare=False)  # their contents decide
    normalize: bool = option(switch, default=False)
    pick_users: Pick | None = option(pick_option, default=None, kw_only=True)
    pick_antennas: Pick | None = option(pick_option, default=None, kw_only=True)
    complex_parts: str | None = option(choice, LAYOUTS, default=None, kw_only=True)
    columns: Columns = option(default=None, kw_only=True)

    def __post_init__(self) -> None:
        self._read()
        super().__post_init__()

    def __setattr__(self, name: str, value: object) -> None:
        super().__setattr__(name, value)
        of_reading = name in ("files", "pick_users", "pick_antennas", "complex_parts", "columns")
        if of_reading and "matrices" in vars(self):
            self._read()

    def _read(self) -> None:
        found = read_covariances(self.files, self.complex_parts, self.columns)
        found = [found[user] for user in picked(self.pick_users, len(found), "user")]
        kept = [picked(self.pick_antennas, len(each.values), "antenna") for each in found]
        check_dimensions(len(found), max(map(len, kept)))
        matrices = [
            checked_covariance(each.values[np.ix_(antennas, antennas)], each.name)
            for each, antennas in zip(found, kept, strict=True)
        ]
        # A plain attribute, so that a run's record holds it and a worker needs no file.
        vars(self)["matrices"] = checked_covariances(matrices)

    @property
    def _matrices(self) -> Array:
        if "matrices" not in vars(self):  # a subclass's constructor has only set the options
            self._read()
        return np.asarray(vars(self)["matrices"])

    def _dimensions(self) -> tuple[int, int]:
        return len(self._matrices), self._matrices.shape[1]

    def _moments(self) -> tuple[None, Array]:
        return None, _scaled(self._matrices, self.normalize)


class RayleighChannel(GaussianChannel):
    """Correlated Rayleigh fading, h ~ CN(0, R_k), from any covariances, singular ones too.

    Args:
        matrices: R_k = E[h h^H], one Hermitian (antennas, antennas) matrix per user.
        normalize: scale each to trace M. By default the scale is used as given.
        gain_db, time_correlation, doppler_hz, slot_seconds, spectrum, coherence_slots: as in every
            Gaussian model.

    >>> channel = RayleighChannel([np.diag([3, 1]), np.ones((2, 2))], normalize=True)
    >>> channel.covariances()[0].real.tolist()
    [[1.5, 0.0], [0.0, 0.5]]
    >>> channel.draw(np.random.default_rng(0), np.arange(3), frames=10).shape
    (3, 2, 2, 10)
    """

    matrices: Sequence[ArrayLike] | Array = option(lambda given, _: checked_covariances(given))
    normalize: bool = option(switch, default=False)

    exponential = ExponentialChannel

    from_files = CovarianceFiles

    def _dimensions(self) -> tuple[int, int]:
        return len(self.matrices), np.asarray(self.matrices).shape[1]

    def _moments(self) -> tuple[None, Array]:
        return None, _scaled(np.asarray(self.matrices), self.normalize)
