"""The schemes of Dai and Clerckx with their parts and theory, baselines, and optimised schemes."""

from misolink_schemes import theory
from misolink_schemes.alamouti import Alamouti
from misolink_schemes.amat import AMAT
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
from misolink_schemes.beams.weighted_mmse import weighted_mmse
from misolink_schemes.beams.zero_forcing import zero_forcing
from misolink_schemes.digital import Digital
from misolink_schemes.hardening import Hardening
from misolink_schemes.joint import Joint
from misolink_schemes.mat import MAT
from misolink_schemes.mrt import MRT
from misolink_schemes.noma import NOMA
from misolink_schemes.power.bound import BoundPower
from misolink_schemes.power.closed_form import ClosedFormPower
from misolink_schemes.power.ergodic import ErgodicPower
from misolink_schemes.power.sqp import SqpPower
from misolink_schemes.receivers import Align, Cancel
from misolink_schemes.rs_zf import RSZF
from misolink_schemes.rsma import RSMA
from misolink_schemes.rzf import RZF
from misolink_schemes.samat import SAMAT
from misolink_schemes.sbf import SBF
from misolink_schemes.tdma import TDMA
from misolink_schemes.vmat import VMAT
from misolink_schemes.wmmse import RSWMMSE, WMMSE
from misolink_schemes.zf import ZF

__all__ = [
    "AMAT",
    "MAT",
    "MRT",
    "NOMA",
    "RSMA",
    "RSWMMSE",
    "RSZF",
    "RZF",
    "SAMAT",
    "SBF",
    "TDMA",
    "VMAT",
    "WMMSE",
    "ZF",
    "Alamouti",
    "Align",
    "BoundPower",
    "Cancel",
    "ClosedFormPower",
    "Digital",
    "DominantEigen",
    "ErgodicPower",
    "FirstAntennas",
    "GeneralizedEigen",
    "Hardening",
    "Joint",
    "MaxSlnr",
    "MaxTheta",
    "RandomUnitary",
    "SqpPower",
    "WeakestEigen",
    "maximize_theta",
    "theory",
    "weighted_mmse",
    "zero_forcing",
]
