"""The schemes of Dai and Clerckx with their parts and theory, baselines, and joint designs."""

from misolink_schemes import theory
from misolink_schemes.baselines import RZF, TDMA, ZF
from misolink_schemes.beams.forcing import zero_forcing
from misolink_schemes.beams.precoders import (
    DominantEigen,
    FirstAntennas,
    GeneralizedEigen,
    MaxSlnr,
    MaxTheta,
    RandomUnitary,
    WeakestEigen,
)
from misolink_schemes.beams.theta import maximize_theta
from misolink_schemes.joint import Joint
from misolink_schemes.paper import AMAT, MAT, SAMAT, SBF, VMAT
from misolink_schemes.power.closed_form import BoundPower, ClosedFormPower
from misolink_schemes.power.ergodic import ErgodicPower
from misolink_schemes.power.sqp import SqpPower
from misolink_schemes.receivers import Align, Cancel

__all__ = [
    "AMAT",
    "MAT",
    "RZF",
    "SAMAT",
    "SBF",
    "TDMA",
    "VMAT",
    "ZF",
    "Align",
    "BoundPower",
    "Cancel",
    "ClosedFormPower",
    "DominantEigen",
    "ErgodicPower",
    "FirstAntennas",
    "GeneralizedEigen",
    "Joint",
    "MaxSlnr",
    "MaxTheta",
    "RandomUnitary",
    "SqpPower",
    "WeakestEigen",
    "maximize_theta",
    "theory",
    "zero_forcing",
]
