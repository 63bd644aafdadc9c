"""Rayleigh fading from given covariances."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from misolink.arrays import Array
from misolink.channels.exponential import ExponentialChannel
from misolink.channels.gaussian import GaussianChannel
from misolink.formats.files import read_covariances
from misolink.parsing import option, switch
from misolink.parts.covariance import checked_covariances


def _scaled(matrices: Array, normalize: bool) -> Array:
    gains = np.einsum("kmm->km", matrices).real.mean(axis=1)
    return matrices / gains[:, None, None] if normalize else matrices


@attrs.frozen(slots=False, eq=False)
class CovarianceFiles(GaussianChannel):
    """Rayleigh fading with covariances from .npy, .npz, .mat or text files.

    Args:
        files: in the order of the users. "file.mat:NAME" chooses a variable, and a file may hold
            a stack of several users' matrices.
        normalize, gain_db, time_correlation, doppler_hz, slot_seconds: as in `RayleighChannel`.
    """

    files: Sequence[str | Path] | str | Path = attrs.field(eq=False)  # their contents decide
    normalize: bool = option(switch, default=False)
    matrices: Array = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        files: Any = self.files if isinstance(self.files, list | tuple) else [self.files]
        matrices = [matrix for file in files for matrix in read_covariances(file)]
        object.__setattr__(self, "matrices", checked_covariances(matrices))
        super().__attrs_post_init__()

    def _moments(self) -> tuple[None, Array]:
        return None, _scaled(self.matrices, self.normalize)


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

    from_files = CovarianceFiles

    def _moments(self) -> tuple[None, Array]:
        return None, _scaled(self.matrices, self.normalize)
