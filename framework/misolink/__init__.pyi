from . import analysis, options, plots, testing
from .channels.angular import OneRingChannel, RicianChannel
from .channels.exponential import ExponentialChannel
from .channels.rayleigh import RayleighChannel
from .channels.recorded import RecordedChannel
from .coding.ldpc import LdpcCode
from .coding.qam import Qam
from .design.equal import EqualPower
from .design.optimized import Optimized
from .design.search import tune
from .engine.simulator import Simulator, design
from .errors import CausalityError, ComponentError, InputError, InputWarning, PowerWarning, RunError
from .feedback.exact import ExactFeedback
from .feedback.noisy import NoisyFeedback
from .feedback.rvq import RvqFeedback
from .options import option
from .parts.allocator import PowerAllocator
from .parts.channel import Channel
from .parts.code import Code
from .parts.context import Context
from .parts.feedback import Feedback
from .parts.part import Spec
from .parts.precoder import Precoder
from .parts.receiver import Receiver
from .parts.scheme import Scheme
from .receivers.mmse import Lmmse, MmseSic
from .results.differences import Difference
from .results.intervals import ErrorRate
from .results.point import Point
from .runs.loading import load
from .runs.results import Results
from .scenario import run_scenario
from .signals.factor import Factor
from .signals.frame import Frame
from .signals.layout import Design, Layout
from .signals.observation import Detection, Observation
from .storage.trace import Trace

__all__ = [
    "CausalityError",
    "Channel",
    "Code",
    "ComponentError",
    "Context",
    "Design",
    "Detection",
    "Difference",
    "EqualPower",
    "ErrorRate",
    "ExactFeedback",
    "ExponentialChannel",
    "Factor",
    "Feedback",
    "Frame",
    "InputError",
    "InputWarning",
    "Layout",
    "LdpcCode",
    "Lmmse",
    "MmseSic",
    "NoisyFeedback",
    "Observation",
    "OneRingChannel",
    "Optimized",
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
    "RvqFeedback",
    "Scheme",
    "Simulator",
    "Spec",
    "Trace",
    "analysis",
    "design",
    "load",
    "option",
    "options",
    "plots",
    "run_scenario",
    "testing",
    "tune",
]
