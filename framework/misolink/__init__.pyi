from . import analysis, options, plots, testing
from .channels.angular import OneRingChannel, RicianChannel
from .channels.cell import CellChannel
from .channels.exponential import ExponentialChannel
from .channels.rayleigh import RayleighChannel
from .channels.recorded import RecordedChannel
from .coding.ldpc import LdpcCode
from .coding.qam import Qam
from .components.allocator import PowerAllocator
from .components.channel import Channel
from .components.code import Code
from .components.component import Spec
from .components.context import Context
from .components.feedback import Feedback
from .components.precoder import Precoder
from .components.receiver import Receiver
from .components.scheme import Scheme
from .engine.simulator import Simulator, design
from .errors import CausalityError, ComponentError, InputError, InputWarning, PowerWarning, RunError
from .feedback.exact import ExactFeedback
from .feedback.noisy import NoisyFeedback
from .feedback.rvq import RvqFeedback
from .feedback.uplink import UplinkPilots
from .link.mmse import Lmmse, MmseSic
from .link.training import Pilots
from .metrics.differences import Difference
from .metrics.intervals import ErrorRate
from .metrics.metric import Metric
from .optimization.equal import EqualPower
from .optimization.optimized import Optimized
from .optimization.tuning import tune
from .options import option
from .results.loading import load
from .results.point import Point
from .results.results import Results
from .results.trace import Trace
from .scenario import run_scenario
from .signals.factor import Factor
from .signals.frame import Frame
from .signals.layout import Design, Layout
from .signals.observation import Detection, Observation
from .signals.users import Common

__all__ = [
    "CausalityError",
    "CellChannel",
    "Channel",
    "Code",
    "Common",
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
    "Metric",
    "MmseSic",
    "NoisyFeedback",
    "Observation",
    "OneRingChannel",
    "Optimized",
    "Pilots",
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
    "UplinkPilots",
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
