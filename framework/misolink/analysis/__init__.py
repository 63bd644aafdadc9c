"""Functions that analyse a trace. They read it in blocks, so it may be larger than memory."""

from misolink.analysis.audit import verify
from misolink.analysis.detection import redetect, redetect_blocks
from misolink.analysis.frames import describe_frame, worst_frames
from misolink.analysis.statistics import (
    covariance_check,
    link_budget,
    power_profile,
    quantiles,
)

__all__ = [
    "covariance_check",
    "describe_frame",
    "link_budget",
    "power_profile",
    "quantiles",
    "redetect",
    "redetect_blocks",
    "verify",
    "worst_frames",
]
