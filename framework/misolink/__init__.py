"""Link-level simulation of multi-user MISO downlinks with statistical and delayed CSIT.

The public names are those in `__all__` here and in `analysis`, `plots` and `testing`.
"""

from misolink import analysis, plots, testing
from misolink.channels.angular import OneRingChannel, RicianChannel
from misolink.channels.exponential import ExponentialChannel
from misolink.channels.rayleigh import RayleighChannel
from misolink.channels.recorded import RecordedChannel
from misolink.engine.simulator import Simulator, design
from misolink.errors import CausalityError, ComponentError, InputError, PowerWarning, RunError
from misolink.model.allocators import EqualPower
from misolink.model.channel import Channel
from misolink.model.context import Context
from misolink.model.frame import Frame
from misolink.model.layout import Design, Layout
from misolink.model.modulation import Qam
from misolink.model.parts import PowerAllocator, Precoder
from misolink.model.receiver import Detection, Observation, Receiver
from misolink.model.receivers import Lmmse, MmseSic
from misolink.model.scheme import Scheme
from misolink.results.intervals import ErrorRate
from misolink.results.point import Point
from misolink.results.results import Results
from misolink.scenario import run_scenario
from misolink.storage.reading import load
from misolink.storage.trace import Trace

__all__ = [
    "CausalityError",
    "Channel",
    "ComponentError",
    "Context",
    "Design",
    "Detection",
    "EqualPower",
    "ErrorRate",
    "ExponentialChannel",
    "Frame",
    "InputError",
    "Layout",
    "Lmmse",
    "MmseSic",
    "Observation",
    "OneRingChannel",
    "Point",
    "PowerAllocator",
    "PowerWarning",
    "Precoder",
    "Qam",
    "RayleighChannel",
    "Receiver",
    "RecordedChannel",
    "Results",
    "RicianChannel",
    "RunError",
    "Scheme",
    "Simulator",
    "Trace",
    "analysis",
    "design",
    "load",
    "plots",
    "run_scenario",
    "testing",
]
