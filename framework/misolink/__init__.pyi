from . import analysis, plots, testing
from .channels.angular import OneRingChannel, RicianChannel
from .channels.exponential import ExponentialChannel
from .channels.rayleigh import RayleighChannel
from .channels.recorded import RecordedChannel
from .engine.simulator import Simulator, design
from .errors import CausalityError, ComponentError, InputError, PowerWarning, RunError
from .model.allocators import EqualPower
from .model.channel import Channel
from .model.context import Context
from .model.frame import Frame
from .model.layout import Design, Layout
from .model.modulation import Qam
from .model.parts import PowerAllocator, Precoder
from .model.receiver import Detection, Observation, Receiver
from .model.receivers import Lmmse, MmseSic
from .model.scheme import Scheme
from .results.intervals import ErrorRate
from .results.point import Point
from .results.results import Results
from .scenario import run_scenario
from .storage.reading import load
from .storage.trace import Trace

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
