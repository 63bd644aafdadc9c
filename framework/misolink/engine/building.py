"""Building the `Case` for one combination of swept values, and checking it before the run."""

from typing import Any

from misolink.coding.ldpc import LdpcCode
from misolink.coding.mcs import McsTable, checked_mcs_table
from misolink.coding.qam import ADAPTIVE, modulation_name
from misolink.components.channel import Channel
from misolink.components.code import Code
from misolink.components.registry import short_name
from misolink.components.scheme import Parts, Scheme, bound, fitted_layout, innermost, parts_of
from misolink.engine.case import Case, RunSize
from misolink.engine.cautions import INDEPENDENT_SYMBOLS, Cautions
from misolink.engine.designing import planning_context, sets_own_power
from misolink.engine.footprint import check_footprint
from misolink.engine.labels import in_words, scheme_labels
from misolink.engine.measuring import add_metrics
from misolink.engine.probes import has_random_geometries, is_built_in
from misolink.engine.run_options import RunOptions
from misolink.engine.sweep import Variant
from misolink.errors import ComponentError, InputError
from misolink.link.fading import Fading
from misolink.link.geometry import CsitModel, Geometry
from misolink.link.training import Pilots, pilot_block
from misolink.metrics.spec import CurveSpec
from misolink.optimization.optimized import Optimized, check_free_weights
from misolink.optimization.probes import check_units
from misolink.parsing import (
    whole,
)


def build_case(
    index: int,
    swept: dict[str, object],
    variant: Variant,
    seed: int,
    settings: RunOptions,
    cautions: Cautions,
) -> Case:
    """Set up the channel and schemes for one combination of swept values, and check them.

    Any setting or component that is known to fail is refused.

    Args:
        index: the number of the case in the run.
        swept: the value of each swept parameter in this case.
        variant: the channel, schemes and settings with those values put in.
        cautions: collects the warnings of all cases.
    """
    channel = variant.channel
    delay = whole(variant.delay, "delay", 1, 1e9)
    modulation = modulation_name(variant.modulation)
    mcs_table = _mcs_table(variant.code, modulation, settings)
    pilots = variant.receiver_csi if isinstance(variant.receiver_csi, Pilots) else None
    csit_model = CsitModel(variant.feedback, variant.current_csit, pilots)
    geometry = Geometry(channel, seed, 0, csit_model)
    geometry.check_feedback(10 ** (settings.snr_db[0] / 10))

    common_fields = {
        "sweep": swept,
        "case": index,
        "seed": seed,
        "modulation": modulation,
        "metrics": settings.metrics,
        "outage": settings.outage or (),
        **_channel_fields(channel, geometry, seed),
        **_csi_fields(csit_model, geometry),
        **_code_fields(variant.code, mcs_table),
    }
    if variant.code is not None:
        _check_fades(variant.code, geometry.fading, cautions)
    parts = [parts_of(scheme, geometry.users) for scheme in variant.schemes]
    schemes = []
    for scheme, scheme_parts in zip(variant.schemes, parts, strict=True):
        schemes.append(bound(scheme, scheme_parts))
    setups = []
    for scheme, scheme_parts, label in zip(schemes, parts, scheme_labels(schemes), strict=True):
        fields = _scheme_fields(scheme, scheme_parts, geometry, delay)
        setups.append(CurveSpec(scheme=label, corrected=True, **common_fields, **fields))

    check_footprint(setups, settings)  # before any scheme is tried
    case = Case(channel, variant.schemes, parts, setups, delay, seed, csit_model, mcs_table)
    case.run_size = RunSize(settings.frames, settings.snr_db[0])
    _check_schemes(case, geometry.fading, settings)
    _check_last_geometry(channel, geometry, seed)
    if variant.metrics:
        add_metrics(case, variant.metrics, settings)
    cautions.examine(case, seed)
    case.release()
    return case


def _mcs_table(code: Code | None, modulation: str, settings: RunOptions) -> McsTable | None:
    """Check that the modulation suits the code and the run, and return any code's MCS table."""
    if modulation == "gaussian" and (settings.until_errors or "bicm" in settings.metrics):
        raise InputError("until_errors and the bicm metric need a modulation such as 16qam")
    mcs_table = checked_mcs_table(code, modulation, settings.frames)
    if modulation == ADAPTIVE and "bicm" in settings.metrics:
        raise InputError("the bicm metric needs one QAM for all streams, such as 16qam")
    return mcs_table


def _channel_fields(channel: Channel, geometry: Geometry, seed: int) -> dict[str, Any]:
    """Return the fields of a `CurveSpec` that describe the channel, given its first geometry."""
    return {
        "antennas": geometry.antennas,
        "geometries": geometry_count(channel),
        "random_geometries": has_random_geometries(channel, seed),
        "coherence_slots": geometry.fading.coherence_slots,
        "serial": geometry.fading.is_serial,
    }


def _csi_fields(model: CsitModel, geometry: Geometry) -> dict[str, Any]:
    """Return the fields of a `CurveSpec` that describe the feedback and the pilots."""
    fields: dict[str, Any] = {
        "feedback": in_words(model.feedback),
        "current_csit": in_words(model.current_csit),
    }
    if model.pilots:
        fading = geometry.fading
        fields["pilot_symbols"] = model.pilots.symbols
        fields["pilot_block"] = pilot_block(model.pilots, geometry.antennas, fading.coherence_slots)
        fields["pilots_approximate"] = not fading.is_independent_rayleigh
    return fields


def _code_fields(code: Code | None, mcs_table: McsTable | None) -> dict[str, Any]:
    """Return the fields of a `CurveSpec` that describe the channel code, if there is one."""
    if code is None or mcs_table is None:
        return {}
    return {
        "code": in_words(code),
        "code_symbols": mcs_table.symbols,
        "code_options": {"iterations": code.iterations} if type(code) is LdpcCode else {},
        "fades": mcs_table.fades if mcs_table.fades < mcs_table.symbols else 0,
        "target_bler": mcs_table.target_bler or 0,
    }


def _scheme_fields(
    scheme: Scheme, parts: Parts, geometry: Geometry, run_delay: int
) -> dict[str, Any]:
    """Return the fields of a `CurveSpec` that describe one scheme and its receiver."""
    delay = run_delay
    if scheme.delay is not None:
        delay = whole(scheme.delay, f"{type(scheme).__name__}.delay", 0)
    return {
        "layout": fitted_layout(scheme, geometry.users, geometry.antennas),
        "delay": delay,
        "spacing": delay or run_delay,
        "receiver": short_name(parts.receiver),
        "achievable": bool(parts.receiver.achievable),
    }


def _check_fades(code: Code, fading: Fading, cautions: Cautions) -> None:
    """Refuse a code's `fades` on a recording, and warn if a channel with memory lacks them."""
    serial = fading.is_serial
    if serial and code.fades:
        raise InputError(
            "fades does not go with a recording, whose consecutive frames fill each codeword; "
            "leave it out"
        )
    if serial or code.fades:
        return
    if fading.coherence_slots > 1 or fading.has_memory((0, 1)):
        cautions.note(INDEPENDENT_SYMBOLS)


def _check_schemes(case: Case, fading: Fading, settings: RunOptions) -> None:
    """Run the checks of each scheme that need no design."""
    for index, setup in enumerate(case.setups):
        # Ask for the last frame, so that a recording that is too short is refused now.
        fading.scored_channels(setup.timing.times, 0, settings.frames - 1, 1)
        scheme = case.scheme(index)
        if isinstance(scheme, Optimized):
            check_free_weights(scheme, planning_context(case, index, settings.snr_db[0]))
        if not is_built_in(innermost(scheme)):
            context = planning_context(case, index, settings.snr_db[0])
            check_units(context, sets_own_power(scheme))


def _check_last_geometry(channel: Channel, first: Geometry, seed: int) -> None:
    """Refuse a channel whose last geometry differs from its first in users or antennas."""
    count = geometry_count(channel)
    last = Geometry(channel, seed, count - 1) if count > 1 else first
    if last.covariances.shape != first.covariances.shape:
        raise ComponentError(f"{type(channel).__name__}.geometry must keep users and antennas")


def geometry_count(channel: Channel) -> int:
    """Return a channel's number of geometries, which must be a positive whole number."""
    return whole(channel.geometries, f"{type(channel).__name__}.geometries")
