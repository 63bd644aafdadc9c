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

# The options of `CovarianceFiles` that decide what is read.
READING_OPTIONS = ("files", "pick_users", "pick_antennas", "complex_parts", "columns")


def _normalize(matrices: Array) -> Array:
    """Scale each covariance to a mean gain of 1 per antenna."""
    gains = np.einsum("kmm->km", matrices).real.mean(axis=1)
    normalized: Array = matrices / gains[:, None, None]
    return normalized


class CovarianceFiles(GaussianChannel):
    """Rayleigh fading with covariances from NumPy, MATLAB, HDF5 or text files.

    Args:
        files: one file, or several in the order of the users. A file may hold a stack or a cell
            array of several users' matrices. "site.mat:S.R(:,:,:,1)" chooses a variable, a field
            or a slice.
        pick_users, pick_antennas: keep only these, in this order. They count from 1.
        complex_parts: how the real and imaginary parts are stored, if their names do not show it:
            "interleaved", "halves", "separate" arrays, or "none".
        columns: the columns of a table that hold the matrix, by name or by number from 1.
        normalize, gain_db, time_correlation, doppler_hz, slot_seconds, spectrum, coherence_slots:
            as in `RayleighChannel`.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.save(file := f"{folder}/site.npy", [gain * np.eye(4) for gain in (1, 2, 3)])
    ...     channel = RayleighChannel.from_files(file, pick_users=[3, 1], pick_antennas="1:2")
    >>> channel.covariances()[0].real.tolist()
    [[3.0, 0.0], [0.0, 3.0]]
    """

    files: File | Sequence[File] = option(compare=False)  # the matrices are compared instead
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
        if name in READING_OPTIONS and "matrices" in vars(self):
            self._read()

    def _read(self) -> None:
        """Read the files, and keep the checked matrices of the chosen users and antennas."""
        stored = read_covariances(self.files, self.complex_parts, self.columns)
        chosen = [stored[user] for user in picked(self.pick_users, len(stored), "user")]
        kept = [picked(self.pick_antennas, len(matrix.values), "antenna") for matrix in chosen]
        check_dimensions(len(chosen), max(map(len, kept)))
        matrices = []
        for matrix, antennas in zip(chosen, kept, strict=True):
            submatrix = matrix.values[np.ix_(antennas, antennas)]
            matrices.append(checked_covariance(submatrix, matrix.name))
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
        if self.normalize:
            return None, _normalize(self._matrices)
        return None, self._matrices


class RayleighChannel(GaussianChannel):
    """Correlated Rayleigh fading, h ~ CN(0, R_k), from any covariances, singular ones too.

    Args:
        matrices: R_k = E[h h^H], one Hermitian (antennas, antennas) matrix per user.
        normalize: scale each matrix to the trace M. By default the scale is used as given.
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
        matrices = np.asarray(self.matrices)
        if self.normalize:
            return None, _normalize(matrices)
        return None, matrices
