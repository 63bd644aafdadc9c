"""Programs and files of every release keep working. Their data are never written anew."""

import dataclasses
import functools
import json
import sys
from pathlib import Path

import attrs
import numpy as np
import pytest
from pytest import approx
from scipy.special import stdtr, stdtrit

import misolink as ml
import release
from misolink_schemes import AMAT, MAT, SAMAT, SBF, ZF, ErgodicPower, Joint, MaxTheta

DATA = Path(__file__).parent / "data"
RELEASES = {n: json.loads((DATA / f"release-{n}.json").read_text()) for n in ("0.1", "0.2", "0.3")}
LATEST = RELEASES["0.3"]
# Each stored run, with the traces and frames that it holds.
FILES = {"format1": (2, 12), "format1-unfinished": (2, 12), "format2": (2, 12)}
FILES |= {"format2-coded": (1, 20), "format2-digital": (1, 6), "format2-killed": (2, 12)}
FILES |= {"format3": (2, 12), "format3-coded": (1, 20), "format3-digital": (1, 6)}
FILES |= {"format3-layers": (1, 20), "format3-killed": (2, 12), "format4": (2, 80)}
# Each run whose counts follow a rule that has been corrected, with the values that hold them.
CORRECTED = {
    "format3-unsent": ("block_errors", "codewords", "bler", "throughput"),
    "format3-owned-outage": ("outage_frames", "outage_trials", "outage"),
    "format3-pilots-outage": ("outage_frames", "outage_trials", "outage"),
}
present_names, seeded = functools.cache(release.names), functools.cache(release.seeded)
each_release = pytest.mark.parametrize("pinned", RELEASES.values(), ids=RELEASES)


@each_release
def test_every_public_name_takes_its_arguments(pinned):
    broken = []
    for name, then in pinned["names"].items():
        module, _, member = name.rpartition(".")
        if name not in present_names():
            broken.append(f"{module} has lost {member}")
            continue
        now = present_names()[name]
        by_position = [key for key, positional, _ in then if positional]
        if [key for key, positional, _ in now if positional][: len(by_position)] != by_position:
            broken.append(f"{name} has reordered its arguments")
        old, new = ({key: default for key, _, default in each} for each in (then, now))
        broken += [f"{name} has lost {key}" for key in old.keys() - new.keys()]
        needed = [key for key in new if new[key] is None and old.get(key, "") is not None]
        broken += [f"{name} now needs {key}" for key in needed]
    assert broken == []


def changes(then, now):
    """What differs between two tables of named values. Additions are no changes."""
    found = []
    for owner, values in then.items():
        for name, value in values.items():
            present = now.get(owner, {}).get(name, "nothing")
            required_then = value is None  # it may have gained a default
            if present == "nothing" or (present != value and not required_then):
                found.append(f"{owner} {name}: {value} has become {present}")
    return found


def test_arguments_keep_their_defaults():
    def defaults(names):
        return {name: {key: value for key, _, value in rows} for name, rows in names.items()}

    assert changes(defaults(LATEST["names"]), defaults(present_names())) == []


def test_classes_keep_their_attributes():
    assert changes(LATEST["attributes"], release.attributes()) == []


def test_components_keep_their_short_names_options_and_defaults():
    assert changes(LATEST["components"], release.components()) == []


def test_flags_keep_their_defaults():
    assert changes(LATEST["flag defaults"], release.flag_defaults()) == []


def test_every_scenario_key_is_still_there():
    assert set(LATEST["scenario keys"]["top level"]) <= set(release.scenario_keys()["top level"])


def test_a_changed_default_is_noticed(monkeypatch):
    monkeypatch.setattr(ml.CellChannel, "shadowing_db", 6)
    found = changes(LATEST["components"], release.components())
    assert "channel cell shadowing_db=: 8 has become 6" in found
    found = changes(LATEST["attributes"], release.attributes())
    assert "misolink.CellChannel shadowing_db: 8 has become 6" in found


@each_release
def test_every_flag_is_still_there(pinned):
    now = release.flags()
    assert {
        name: [f for f in flags if f in now[name]] for name, flags in pinned["flags"].items()
    } == pinned["flags"]


@pytest.mark.parametrize("name", release.RUNS)
@each_release
def test_seeds_keep_their_results(pinned, name):
    now = seeded(name)
    for point, (rate, power, *errors) in pinned[name].items():
        # SLSQP stops at a tolerance, where another SciPy may stop a step apart.
        searched = point.startswith("SAMAT")
        assert now[point][:2] == approx([rate, power], rel=1e-4 if searched else 1e-9), point
        assert now[point][2:] == approx(errors, abs=3 * searched), point


@pytest.mark.parametrize("name", release.FEATURES)
def test_seeds_keep_their_results_with_feedback_codes_and_the_optimiser(name):
    now = {label.replace("-", ""): row for label, row in release.seeded_feature(name).items()}
    for scheme, then in RELEASES["0.2"][name].items():
        if name == "optimised":  # a search may end a step apart, well within the interval
            assert now[scheme][0] == approx(then[0], abs=then[1] / 2), scheme
        else:
            assert now[scheme][:3] == approx(then[:3], rel=1e-8), scheme
            assert now[scheme][3:] == then[3:], scheme


@pytest.mark.parametrize("name", release.STUDIES)
def test_seeds_keep_their_results_in_studies(name):
    now = release.seeded_study(name)
    for scheme, then in LATEST[name].items():
        rates = now[scheme]["rates"]
        if name == "noma":  # a search may end a step apart, well within the interval
            assert rates == approx(then["rates"], abs=then["interval"] / 2)
            continue
        # The iteration carries rounding errors along, and may leave a trace of power on a beam.
        close = 1e-5 if "WMMSE" in scheme else 1e-9
        assert rates == approx(then["rates"], rel=close), scheme
        assert now[scheme]["power"] == approx(then["power"], rel=close), scheme
        assert now[scheme]["interval"] == approx(then["interval"], rel=100 * close), scheme
        assert now[scheme].get("counts") == then.get("counts"), scheme


@pytest.mark.parametrize("name", CORRECTED)
def test_stored_counts_outlive_a_corrected_rule(name):
    (then,) = json.loads((DATA / f"{name}.json").read_text())
    results = ml.load(DATA / f"{name}.h5")
    results.save("again.h5")
    for (now,) in (results.records(), ml.load("again.h5").records()):
        for key in ("frames", "user_rates", *CORRECTED[name]):
            np.testing.assert_allclose(now[key], then[key], rtol=1e-12, err_msg=key)
    assert ml.analysis.verify(DATA / f"{name}.h5")[0] == []


@pytest.mark.parametrize("name", FILES)
def test_stored_runs_open_whole(name):
    results = ml.load(DATA / f"{name}.h5")
    # Intervals rest on Student's quantile, which SciPy 1.12 has to eight digits only.
    close = 1e-9 if abs(stdtr(39, stdtrit(39, 0.975)) - 0.975) < 1e-12 else 1e-8
    for then, now in zip(
        json.loads((DATA / f"{name}.json").read_text()), results.records(), strict=True
    ):
        for key, value in then.items():
            texts = ("streams", "power_names", "mcs", "marks")
            if isinstance(value, dict | str) or value is None or key in texts:
                assert now[key] == value, key
            elif key.endswith(("_low", "_high")) and results[0].setup.random_geometries:
                continue  # these intervals were too narrow, and have been corrected
            else:
                # These are beta quantiles, which differ in the ninth digit on Windows.
                rtol = (
                    1e-8 if sys.platform == "win32" and key.endswith(("_low", "_high")) else close
                )
                np.testing.assert_allclose(np.array(now[key], float), np.array(value, float), rtol)
    assert results.complete == (not name.endswith(("unfinished", "killed")))
    assert ml.analysis.verify(DATA / f"{name}.h5") == ([], *FILES[name], [])
    results.save("again.h5")
    assert ml.load("again.h5").records() == results.records()
    assert ml.analysis.verify("again.h5") == ([], *FILES[name], [])


@pytest.mark.parametrize("decorator", [attrs.frozen, attrs.frozen(slots=False), attrs.define])
def test_subclasses_made_with_attrs(decorator):
    @decorator
    class Quieter(AMAT):
        relay: float = 0.5

    scheme = Quieter("opt", 0.3, label="mine")
    assert (scheme.precoder, scheme.relay, scheme.receiver) == ("opt", 0.3, "mmse-sic")
    assert attrs.evolve(scheme, relay=0.4) == Quieter("opt", 0.4, label="mine") != scheme
    assert len({scheme, Quieter("opt", 0.3, label="mine"), Quieter()}) == 2
    with pytest.raises(ml.InputError, match="does not fit"):
        Quieter("slnr")


def test_attrs_on_a_plain_base_takes_its_own_fields_first():
    class Base(ml.Scheme):
        precoder = "ge"
        transmit = SBF.transmit

    @attrs.frozen
    class Child(Base):
        share: float

    assert (Child(0.3).share, Child(0.3).precoder) == (0.3, "ge")


def test_built_in_parts_are_values():
    assert attrs.evolve(SBF(), precoder="we") == SBF("we") != SBF()
    assert attrs.evolve(ZF(), csit="outdated").history == 1
    assert attrs.evolve(ErgodicPower(), frames="64").frames == 64
    assert attrs.evolve(ml.ExponentialChannel(2, 0.5), antennas=3).covariances().shape == (2, 3, 3)
    parts = [MAT(), SAMAT(), Joint(), MaxTheta(), ml.Lmmse(), ml.MmseSic(), ml.EqualPower()]
    assert len({*parts, *map(attrs.evolve, parts)}) == len(parts)
    assert SAMAT().allocator == "sqp" and SAMAT(allocator=None).allocator is None
    assert SAMAT(powers=[1] * 10).allocator is None


def test_a_sweep_leaves_out_schemes_that_lack_the_option():
    simulator = ml.Simulator(release.RUNS["usual"][0], ["amat", "mat", "zf"], seed=1)
    results = simulator.run(10, 50, sweep={"precoder": ["org", "opt"]})
    assert [len(set(results[name].sum_rate)) for name in ("AMAT", "MAT", "ZF")] == [2, 1, 1]


def test_generated_constructors_may_call_the_bases():
    @dataclasses.dataclass
    class Data(ml.Scheme):
        _kind = _default = "its own"
        transmit = SBF.transmit

        def __post_init__(self):
            super().__init__(precoder="ge")

    @attrs.define
    class Early(ml.EqualPower):
        share: float = 1

        def __attrs_pre_init__(self):
            super().__init__()

        def __attrs_post_init__(self):
            self.share *= 2

    assert (Data().precoder, Early().share) == ("ge", 2)


def test_parts_with_state_of_their_own_stay_apart():
    class Column(ml.Precoder):
        __slots__ = ("index",)

        def __init__(self, index):
            self.index = index

        def beams(self, context):
            return np.linalg.eigh(context.covariances)[1][..., self.index]

    @attrs.define(eq=False)
    class Slotted(AMAT):
        relay: float = 1

    assert len({Column(0), Column(0), SBF(Column(0)), SBF(Column(1))}) == 4
    assert Slotted(relay=1) != Slotted(relay=2)


def test_a_stored_channel_is_the_same_as_one_built_today():
    stored = ml.load(DATA / "format2-digital.h5")
    new = ml.Simulator(release.RUNS["usual"][0], "sbf", seed=5).run(10, 40, progress=False)
    assert stored.combine(new).scenario["channel"] == new.scenario["channel"]
