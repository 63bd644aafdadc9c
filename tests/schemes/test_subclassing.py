"""Built-in schemes as base classes, and the parts that are made for one frame."""

import attrs
import numpy as np
import pytest
from pytest import approx

import misolink as ml
from cases import LINK_POWERS, run, usual
from misolink_schemes import AMAT, MAT, RZF, SAMAT, ZF


def changed(base, change):
    """A subclass that sends change(slot, x, frame) in place of each x."""

    def transmit(self, frame):
        for slot, x in enumerate(base.transmit(self, frame)):
            yield change(slot, x, frame)

    return type(f"Changed{base.__name__}", (base,), {"transmit": transmit})


def same(slot, x, frame):
    return x


def quieter(slot, x, frame):
    return 0.6 * x if slot else x


def other_antenna(slot, x, frame):
    return np.eye(4)[::-1] @ x if slot else x


def repeating(slot, x, frame):
    return x + frame.antenna(1) * frame.symbols[0][0] if slot == 1 else x


def paper_units(slot, x, frame):
    return x * frame.path_gain**0.5 if slot else x


@pytest.mark.parametrize("base", [ZF, RZF])
def test_a_delay_in_a_subclass_means_outdated_reports(base):
    class Late(base):
        delay = 1

    class Own(base):
        def __init__(self, lag=1):
            self.delay = lag
            super().__init__()

    schemes = [Late(), Own(), base("outdated", label="outdated"), base()]
    late, own, outdated, current = run(usual(time_correlation=0.9), schemes, 20, 500).sum_rate
    assert late == own == outdated < current - 2


def test_a_class_attribute_changes_a_default_and_a_constructor_is_ones_own():
    class Mine(AMAT):
        precoder, receiver = "we", "lmmse"

        def __init__(self, note="", **parts):
            self.note = note
            super().__init__(**parts)

    mine, built_in = run(usual(), [Mine("hello"), AMAT("we", receiver="lmmse")], 20, 200).sum_rate
    assert mine == built_in


@pytest.mark.parametrize("scheme", [MAT, ZF, RZF])
def test_a_fixed_precoder_is_no_option(scheme):
    with pytest.raises(TypeError, match="precoder"):
        scheme(precoder="ge")
    assert attrs.evolve(scheme(), label="mine").precoder == scheme().precoder


ALLOCATORS = [(AMAT, "bound"), (SAMAT, "sqp"), (SAMAT, "closed-form")]
RECEIVERS = [
    (AMAT, {"receiver": "cancel"}),
    (SAMAT, {"receiver": "align", "powers": LINK_POWERS}),
]


@pytest.mark.parametrize("change", [quieter, other_antenna, repeating])
@pytest.mark.parametrize(("base", "allocator"), ALLOCATORS)
def test_an_allocator_refuses_another_frame(base, allocator, change):
    with pytest.raises(ml.InputError, match="transmit sends another"):
        ml.design(changed(base, change)(allocator=allocator), usual(), 20)


@pytest.mark.parametrize(("base", "options"), RECEIVERS)
def test_a_receiver_refuses_symbols_in_other_slots(base, options):
    with pytest.raises(ml.InputError, match="transmit sends another"):
        run(usual(), changed(base, repeating)(**options), 30.63, 100)


@pytest.mark.parametrize(("base", "options"), RECEIVERS)
def test_another_layout_is_refused_when_built(base, options):
    with pytest.raises(ml.InputError, match="slots = 3"):
        type("Longer", (base,), {"slots": 4})(**options)


@pytest.mark.parametrize("feedback", ["exact", {"type": "noisy", "error": 0.1}])
@pytest.mark.parametrize(
    ("base", "allocator", "receiver"), [(AMAT, "bound", "cancel"), (SAMAT, "sqp", "align")]
)
def test_a_subclass_with_the_same_frame_is_accepted(base, allocator, receiver, feedback):
    schemes = [each(allocator=allocator, receiver=receiver) for each in (changed(base, same), base)]
    simulator = ml.Simulator(usual(), schemes, seed=1, feedback=feedback)
    mine, built_in = simulator.run(30, 200, progress=False).sum_rate
    assert mine == built_in


@pytest.mark.parametrize("change", [quieter, other_antenna, paper_units])
@pytest.mark.filterwarnings("ignore::misolink.InputWarning")
def test_cancel_fits_a_relay_of_another_gain_or_beam(change):
    low, high = run(usual(gain_db=-9), changed(AMAT, change)(receiver="cancel"), [80, 110], 500)
    assert (high.sum_rate - low.sum_rate) / np.log2(1000) == approx(4 / 3, abs=0.002)


@pytest.mark.filterwarnings("ignore::misolink.InputWarning")
def test_bound_keeps_its_printed_form_for_a_copy_of_the_papers_equations():
    scheme = changed(AMAT, paper_units)(allocator="bound")
    assert ml.design(scheme, usual(gain_db=10), 0).powers == approx(3 / (4 + 80))


def test_a_precoder_that_the_frame_would_ignore_draws_a_warning():
    with pytest.warns(ml.InputWarning, match="not a precoder"):
        type("BeamTerm", (RZF,), {"precoder": "ge"})()
