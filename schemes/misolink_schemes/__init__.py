"""The built-in schemes, with their precoders, power allocators, receivers and theory.

"Dai and Clerckx", or "the paper", is M. Dai and B. Clerckx, "Transmit Beamforming for MISO
Broadcast Channels with Statistical and Delayed CSIT". The two-user schemes use its notation: users
A and B have the channels h and g, the covariances R_A and R_B, and the beams W and Q. P is the
power budget of a slot, M the number of antennas and K the number of users.
"""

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
