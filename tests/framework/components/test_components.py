"""One way to write a part, and what is caught in one."""

import pickle

import attrs
import cloudpickle
import numpy as np
import pytest
from pytest import approx

import misolink as ml
from cases import grid, run, usual
from frames import FreeRelays
from misolink.engine.labels import scheme_labels
from misolink.engine.parallel.serialization import pickled
from misolink.parsing import typed_part
from misolink_schemes import AMAT, SAMAT, SBF, ErgodicPower, Joint


class Declared(AMAT):
    relay = ml.option(ml.options.number, 0, 1, default=0.5)
    precoder = "opt"

    def transmit(self, frame):
        for slot, x in enumerate(super().transmit(frame)):
            yield x * (self.relay if slot else 1)


class Constructed(AMAT):
    precoder = "opt"

    def __init__(self, relay=0.5, **parts):
        self.relay = relay
        super().__init__(**parts)

    def transmit(self, frame):
        for slot, x in enumerate(super().transmit(frame)):
            yield x * (self.relay if slot else 1)


@attrs.frozen
class WithAttrs(AMAT):
    relay: float = 0.5
    precoder = "opt"

    def transmit(self, frame):
        for slot, x in enumerate(AMAT.transmit(self, frame)):
            yield x * (self.relay if slot else 1)


@pytest.mark.parametrize("style", [Declared, Constructed, WithAttrs])
def test_every_style_of_subclass_sweeps_and_ships(style):
    scheme = pickle.loads(pickled(style(relay=0.2, receiver="lmmse")))
    assert attrs.evolve(scheme, label="x") == style(relay=0.2, receiver="lmmse", label="x")
    quiet, full = run(usual(), scheme, 20, 500, sweep={"relay": [0.2, 1]}).sum_rate
    assert full == run(usual(), AMAT("opt", receiver="lmmse"), 20, 500).sum_rate[0] != quiet


def test_options_are_parsed_however_they_are_set():
    class Long(ErgodicPower):
        frames = "4e3"

    scheme = Declared(relay="0.25")
    assert (scheme.relay, Long().frames, repr(scheme)) == (0.25, 4000, "Declared(relay=0.25)")
    with pytest.raises(ml.InputError, match="relay must be from 0 to 1"):
        scheme.relay = 2
    with pytest.raises(TypeError, match="Joint.*precoder"):
        Joint(precoder="ge")


def test_class_powers_and_an_allocator_replace_each_other():
    class Fixed(SAMAT):
        powers = (1,) * 10

    assert ml.design(Fixed(), usual(), 20).powers.tolist() == [1] * 10
    assert ml.design(Fixed(allocator="sqp"), usual(), 20).powers == approx(
        ml.design(SAMAT(), usual(), 20).powers
    )


@pytest.mark.parametrize(
    ("base", "typed", "meant"),
    [
        (SBF, "reciever", "receiver"),
        (SBF, "common_stream", "common_streams"),
        (SBF, "Delay", "delay"),
        (SBF, "desing", "design"),
        (ml.Lmmse, "achieveable", "achievable"),
        (ErgodicPower, "weight", "weights"),
    ],
)
def test_a_misspelt_attribute_gets_the_nearest_name(base, typed, meant):
    part = type("Mine", (base,), {typed: 1})()
    scheme = part if base is SBF else SBF(**{"receiver" if base is ml.Lmmse else "allocator": part})
    with pytest.warns(ml.InputWarning, match=f"Mine.{typed} has no effect. Did you mean '{meant}'"):
        run(usual(), scheme, 0, 10)


def test_a_misspelt_attribute_that_a_constructor_sets_is_named():
    class Mine(SBF):
        def __init__(self):
            super().__init__()
            self.reciever = "mrc"

    with pytest.warns(ml.InputWarning, match="Mine.reciever has no effect"):
        run(usual(), Mine(), 0, 10)


def test_an_attribute_that_the_class_reads_is_its_own():
    class Mine(SBF):
        power = 0.5

        def transmit(self, frame):
            yield from (x * self.power for x in super().transmit(frame))

    assert run(usual(), Mine(), 10, 10)[0].power == approx(10)


@pytest.mark.parametrize(
    "name", ["slots", "streams", "history", "common_streams", "beams_per_user"]
)
def test_frames_have_limits(name):
    with pytest.raises(ml.InputError, match=f"{name} must be from . to 1,024"):
        run(usual(), type("Huge", (SBF,), {name: 10**9, "precoder": Any()})(), 0, 1)


class Any(ml.Precoder):
    def beams(self, context):
        raise AssertionError("no design may start")


@pytest.mark.parametrize(
    ("channel", "sweep", "cause"),
    [
        (usual(), {"antennas": "2:1025"}, "antennas must be"),
        (ml.ExponentialChannel(2, 0.5, "grid", 5000), {"gain_db": "0:0.01:9"}, "times geometries"),
        (grid(), {"geometries": "1:2100"}, "times geometries"),
    ],
)
def test_sweeps_are_refused_before_any_case_is_built(channel, sweep, cause, monkeypatch):
    monkeypatch.delattr("misolink.engine.plan.build_case")
    with pytest.raises(ml.InputError, match=cause):
        run(channel, "sbf", 0, 1, sweep=sweep)


def test_labels():
    named = SBF(label="mine")
    schemes = [
        SBF(),
        SBF("we"),
        SBF(),
        ml.Optimized(SBF()),
        named,
        ml.Optimized(named),
        ml.Optimized(AMAT(label="kept")),
    ]
    assert scheme_labels(schemes) == [
        "SBF (ge)",
        "SBF (we)",
        "SBF (ge) #2",
        "SBF (ge, optimised)",
        "mine",
        "mine (optimised)",
        "kept",
    ]


@pytest.mark.parametrize(
    "text",
    [
        "rvq,bits=6",
        "rvq bits = 6",
        "rvq:bits=6",
        "rvq(bits=6)",
        '{type = "rvq", bits = 6}',
        '{"type": "rvq", "bits": 6}',
    ],
)
def test_a_part_as_a_flag(text):
    assert typed_part(text) == {"type": "rvq", "bits": "6"}


class Careless(ml.Scheme):
    slots, streams, precoder = 3, (2, 2), "org"

    def transmit(self, frame):
        yield frame.beams[0] @ frame.symbols[0]
        yield frame.beams[1] @ frame.symbols[1]
        yield frame.antenna(0) * (frame.heard(1, 0) + frame.heard(0, 1))


@pytest.mark.parametrize("gain_db", [-90, 30])
def test_a_scheme_that_depends_on_the_units_is_told(gain_db):
    with pytest.warns(ml.InputWarning, match=f"Careless.*units.*{gain_db} dB.*frame.path_gain"):
        run(usual(gain_db=gain_db), Careless(), 20 - gain_db, 10)
    shifted, plain = (
        run(usual(gain_db=g), FreeRelays(), 20 - g, 200).sum_rate for g in (gain_db, 0)
    )
    assert shifted == approx(plain)


def test_too_high_an_snr_points_to_the_gain():
    with pytest.raises(ml.InputError, match="gain_db.*normalize"):
        run(usual(gain_db=-130), "sbf", 150, 1)


class Inverting(ml.Scheme):
    """E 1 / ||h||^2 is finite from two antennas on, and only then."""

    streams, delay = (1, 0), 0
    used = ml.option(default=1)

    def transmit(self, frame):
        h = frame.channel(0, 0)
        h[self.used :] = 0
        yield h / (abs(h) ** 2).sum(axis=0) * frame.symbols[0][0]


@pytest.mark.parametrize("seed", range(3))
def test_a_power_without_a_mean_is_marked(seed):
    channel = ml.ExponentialChannel(2, 0)
    with pytest.warns(ml.PowerWarning, match="does not settle"):
        assert not run(channel, Inverting(), 20, 100, seed)[0].achievable
    assert run(channel, Inverting(used=2), 20, 20_000, seed)[0].achievable


def test_check_refuses_a_power_without_a_mean():
    with pytest.raises(ml.ComponentError, match="does not settle"):
        ml.testing.check(Inverting())


@pytest.mark.parametrize(
    "array",
    [
        lambda v: v.gains,
        lambda v: v.samples,
        lambda v: v.channels,
        lambda v: v.columns[0][0],
        lambda v: v.design.powers,
        lambda v: v.design.beams,
        lambda v: v.modulation.points,
    ],
)
def test_what_a_receiver_is_shown_is_read_only(array):
    class Scribbler(ml.Lmmse):
        def detect(self, view):
            array(view)[0] = 0

    with pytest.raises(ml.ComponentError, match="Scribbler.detect.*read-only"):
        run(usual(), SBF(receiver=Scribbler()), 10, 10, modulation="qpsk")


def test_a_rate_above_the_mutual_information_is_marked():
    class Hopeful(ml.Receiver):
        def detect(self, view):
            alone = np.zeros_like(view.gains)
            alone[view.own] = view.gains[view.own]
            return ml.Lmmse().detect(view.with_gains(alone))

    with pytest.warns(ml.InputWarning, match="mutual information"):
        hopeful, sound = run(usual(), [SBF(receiver=Hopeful()), SBF(receiver="lmmse")], 20, 100)
    assert hopeful.sum_rate > sound.sum_rate and (hopeful.achievable, sound.achievable) == (
        False,
        True,
    )


def test_a_script_that_uses_the_package_goes_to_other_processes():
    def work():
        return ml.design("sbf", usual(), 20).powers.tolist()

    assert pickle.loads(cloudpickle.dumps(work))() == approx([50, 50])
