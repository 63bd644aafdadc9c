"""Rayleigh fading from given covariances."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import attrs
import numpy as np

from misolink.arrays import Array
from misolink.channels.exponential import ExponentialChannel
from misolink.channels.files import read_covariances
from misolink.channels.gaussian import GaussianChannel
from misolink.model.covariance import checked_covariances
from misolink.parsing import option, switch


@attrs.frozen(slots=False, eq=False)
class RayleighChannel(GaussianChannel):
    """Correlated Rayleigh fading, h ~ CN(0, R_k), from any covariances, singular ones too.

    Args:
        matrices: R_k = E[h h^H], one Hermitian (antennas, antennas) matrix per user.
        normalize: scale each to trace M. By default the scale is used as given.
        gain_db, time_correlation, doppler_hz, slot_seconds: as in every Gaussian model.
    """

    matrices: Array = attrs.field(converter=checked_covariances)
    normalize: bool = option(switch, default=False)

    exponential = ExponentialChannel

    @classmethod
    def from_files(
        cls,
        files: str | Path | Sequence[str | Path],
        *,
        normalize: bool = False,
        gain_db: Any = 0,
        time_correlation: float | None = None,
        doppler_hz: float | None = None,
        slot_seconds: float | None = None,
    ) -> Self:
        """Covariances from .npy, .npz, .mat or text files, in the order of the users.

        "file.mat:NAME" chooses a variable. A file may hold a stack of several users' matrices.
        """
        files = files if isinstance(files, Sequence) and not isinstance(files, str) else [files]
        return cls(
            [matrix for file in files for matrix in read_covariances(file)],
            normalize=normalize,
            gain_db=gain_db,
            time_correlation=time_correlation,
            doppler_hz=doppler_hz,
            slot_seconds=slot_seconds,
        )

    def _moments(self) -> tuple[None, Array]:
        gains = np.einsum("kmm->km", self.matrices).real.mean(axis=1)
        return None, self.matrices / gains[:, None, None] if self.normalize else self.matrices
