"""Designing one scheme at one SNR in one geometry, and probing the design before it is used.

A probe runs the scheme's `transmit` on a few extra frames, to find faults and properties that the
scheme does not declare. A scheme that sets its own power may call a slow solver in each frame. Its
probes therefore have an allowance, so that a run calls its `transmit` on at most twice the frames
that were asked for, plus 200.
"""

from contextlib import suppress
from functools import partial
from typing import NamedTuple

import attrs
import numpy as np

from misolink.components.allocator import FixedPower, UnitPower
from misolink.components.checks import checked_design
from misolink.components.context import Context, SteadyPower
from misolink.components.scheme import Scheme, Wrapper, bound, fitted_layout, innermost, parts_of
from misolink.engine.case import Case
from misolink.engine.cautions import scheme_warnings
from misolink.engine.probes import (
    check_ranked_streams,
    check_receiver,
    check_transmit,
    is_built_in,
    probe_sample,
    steady_power,
)
from misolink.link.adaptation import chosen_mcs
from misolink.link.geometry import Geometry
from misolink.link.scrambling import needs_scrambling
from misolink.metrics.curve import Designed
from misolink.metrics.spec import CurveSpec
from misolink.optimization.idle import idle_beams
from misolink.optimization.probes import check_rescaling, power_has_finite_mean
from misolink.signals.layout import Design
from misolink.signals.transmitter import OutOfFramesError, distinct_size

# From this many users times antennas, a probe for constant power is cheaper than averaging the
# power over design channels.
LARGE_ARRAY = 128
IDLE_FRAMES = 12  # on which each beam is tried, to see whether it carries power

# The 200 frames that are allowed once in a run, at its first point.
EXTRA_FOR_PLANNING = 25  # for the check of units, and again for the cautions
EXTRA_FOR_CHECKS = 150


def design_point(case: Case, scheme: int, snr_db: float, geometry: int) -> Designed:
    """Choose a scheme's beams and powers for one SNR and geometry, and with a code its MCS.

    In the first geometry, the design is also probed. `scheme` and `geometry` are indices.
    """
    setup = case.setups[scheme]
    context = design_context(case, scheme, snr_db, geometry)
    if setup.geometries > 1 or context.users * context.antennas >= LARGE_ARRAY:
        context.steady_power = partial(_steady_power, case, scheme, snr_db)
    design = _run_design(case.scheme(scheme), context)
    context = context.in_order(design.order)
    check_ranked_streams(context.transmitter, context.declared_layout, design)
    designed = Designed(design, floors=context.floors, warnings=context.warnings)

    if geometry == 0:
        allowance = _probe_allowance(case, scheme, snr_db)
        context.warnings += scheme_warnings(case, scheme, context.limited_to(allowance.cautions))
        probing = context.limited_to(allowance.checks)
        _check_components(case, scheme, probing, design)
        check_rescaling(context, design)
        designed = _add_properties(case, designed, probing)

    table = case.mcs_table
    if table:
        mcs = chosen_mcs(table, context, design, setup.serial)
        may_probe = not isinstance(case.parts[scheme].allocator, UnitPower)
        scrambled = needs_scrambling(table, context, design, mcs, setup.serial, probe=may_probe)
        designed = designed._replace(mcs=mcs, scrambled=scrambled, floors=context.floors)
    return designed


def design_context(case: Case, scheme: int, snr_db: float, geometry: int) -> Context:
    """Build the `Context` that a scheme's `design` gets. `scheme` and `geometry` are indices."""
    return _context(case, case.scheme(scheme), case.setups[scheme], snr_db, case.geometry(geometry))


def planning_context(case: Case, scheme: int, snr_db: float) -> Context:
    """Build a `Context` for trying a scheme out before it is designed, on limited frames."""
    first_snr_db = case.run_size.first_snr_db if case.run_size else snr_db
    allowance = _probe_allowance(case, scheme, first_snr_db)
    return design_context(case, scheme, snr_db, 0).limited_to(allowance.planning)


def _context(
    case: Case, scheme: Scheme, setup: CurveSpec, snr_db: float, geometry: Geometry
) -> Context:
    """Build the `Context`, with the statistics and the budget, from which a scheme is designed.

    The scheme may be one of the run's, or another that one of those builds on.
    """

    def design_other(other: Scheme) -> Design:
        """Design a scheme that this one builds on, at the same SNR and in the same geometry."""
        other = bound(other, parts_of(other, geometry.users))
        layout = fitted_layout(other, geometry.users, geometry.antennas)
        delay = case.delay if other.delay is None else other.delay
        other_setup = attrs.evolve(setup, layout=layout, delay=delay, spacing=delay or case.delay)
        return _run_design(other, _context(case, other, other_setup, snr_db, geometry))

    return Context(
        geometry,
        case.transmitter(scheme, setup, snr_db, geometry),
        setup.timing.times,
        parts_of(scheme).receiver,
        designer=design_other,
        declared_layout=setup.layout,
    )


def _run_design(scheme: Scheme, context: Context) -> Design:
    """Call a scheme's `design`, and check what it returns."""
    return checked_design(scheme.design(context), context, f"{context.transmitter.name}.design")


def _check_components(case: Case, scheme: int, context: Context, design: Design) -> None:
    """Check that a user's scheme and receiver treat each frame on its own.

    Each frame choice of a scheme is checked once. If the context's allowance of frames runs out
    first, the checks are tried again at the next SNR.
    """
    if (scheme, design.choice) in case.checked_frames:
        return
    with suppress(OutOfFramesError):
        if not is_built_in(innermost(case.scheme(scheme))):
            check_transmit(case.geometry(0), context.transmitter, design)
        check_receiver(case.geometry(0), context, design, case.setups[scheme].modulation)
        case.checked_frames.add((scheme, design.choice))


def _add_properties(case: Case, designed: Designed, context: Context) -> Designed:
    """Add to a design which of its beams are idle, and whether its power has a finite mean.

    A property keeps its default if the context's allowance of frames runs out before it is known.
    """
    transmitter = context.transmitter
    design = designed.design
    sample = probe_sample(case.geometry(0), transmitter)
    with suppress(OutOfFramesError):
        is_constant = transmitter.send(design, sample).has_constant_power
        few_frames = sample.of_frames(slice(IDLE_FRAMES))
        designed = designed._replace(idle_beams=idle_beams(transmitter, design, few_frames))
        has_finite_mean = is_constant or power_has_finite_mean(context, design)
        designed = designed._replace(settles=has_finite_mean)
    return designed


def _steady_power(
    case: Case, scheme: int, snr_db: float, powers: tuple[float, ...]
) -> SteadyPower | None:
    """Return the power that a scheme spends in every frame, or None if that power varies.

    The probe always runs in the first geometry, so that every worker gets the same answer.
    """
    key = scheme, snr_db, powers
    if key not in case.steady_powers:
        context = design_context(case, scheme, snr_db, 0)
        case.steady_powers[key] = steady_power(case.geometry(0), context, np.array(powers))
    return case.steady_powers[key]


class ProbeAllowance(NamedTuple):
    """The most frames that each kind of trial run of a scheme may use. None means no limit.

    Attributes:
        planning: for the check of units, which runs before the scheme is designed.
        cautions: for finding which reports the scheme reads, and whether it sends conjugates.
        checks: for the checks that the scheme and its receiver do not mix frames. What they leave
            goes to finding the idle beams, and whether the power has a finite mean.
    """

    planning: int | None = None
    cautions: int | None = None
    checks: int | None = None


def sets_own_power(scheme: Scheme) -> bool:
    """Tell whether a scheme's signal is sent as it is, without being scaled to the budget."""
    if isinstance(scheme, Wrapper):
        return False
    return isinstance(parts_of(scheme).allocator, UnitPower | FixedPower)


def _probe_allowance(case: Case, scheme: int, snr_db: float) -> ProbeAllowance:
    """Limit the frames on which a scheme that sets its own power may be tried out at one SNR.

    The trial runs together get as many frames as the simulation itself. An eighth of those is left
    over, to find which streams a code has to carry. Other schemes have no limit.
    """
    if case.run_size is None or not sets_own_power(case.scheme(scheme)):
        return ProbeAllowance()
    setup = case.setups[scheme]
    frames = case.run_size.frames
    # The transmitter may pad a block with frames, which count against the allowance too.
    padding = distinct_size(setup.layout, setup.antennas, frames) - frames
    spare = max(frames - padding, 0) * setup.geometries
    planning = spare // 8
    checks = 5 * spare // 8
    if setup.case == 0 and snr_db == case.run_size.first_snr_db:
        planning += EXTRA_FOR_PLANNING
        checks += EXTRA_FOR_CHECKS
    return ProbeAllowance(planning=planning, cautions=planning, checks=checks)
