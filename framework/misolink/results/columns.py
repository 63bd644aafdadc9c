"""The check that a metric's label does not clash with a name used by tables, records or plots."""

import re
from collections.abc import Sequence

from misolink.errors import InputError
from misolink.metrics.spec import CurveSpec, MetricSpec

# The arrays of a record. A CSV file gives each a column per user, stream, layer or power.
_ARRAY_FIELDS = """
    user_rates private_rates decodable_rates layer_rates powers mcs sinr evm bicm ber ser bler
    outage bit_errors bits symbol_errors symbols block_errors codewords outage_frames outage_trials
"""
_OTHER_FIELDS = """
    scheme snr_db sweep frames geometries stopped sum_rate achievable power budget over_budget
    choices delay receiver modulation common_rate throughput marks streams power_names metrics
    outage_targets total_ber total_bit_errors total_bits total_bler total_block_errors code
    total_codewords feedback current_csit receiver_csi difference paired gain_db gain_is_rough
    slope baseline gain_at comparison_marks user stream layer row power_name outage_target
"""
_KINDS_OF_PLOT = "rate rates user-rates cdf beams constellation"
_TABLE_COLUMNS = (
    *("SNR dB", "sum rate", "lowest rate", "highest rate", "common", "power dB", "BER", "BLER"),
    *("failed", "bit errors", "chose", "modulation and rate", "gain dB", "private"),
    "decodable common",
)
_INTERVAL_SUFFIX = "(_ci95|_low|_high)?"


def check_columns(specs: Sequence[MetricSpec], setup: CurveSpec) -> None:
    """Refuse a metric if one of its columns has a built-in name or belongs to another metric."""
    built_in = _built_in_pattern(setup)
    owners: dict[str, str] = {}
    for spec in specs:
        for column in _metric_columns(spec):
            if built_in.fullmatch(column):
                raise InputError(
                    f"the metric {spec.label!r} clashes with {column!r}, which results already "
                    "use; give it another `label`"
                )
            owner = owners.setdefault(column, spec.label)
            if owner != spec.label:
                raise InputError(
                    f"the metrics {owner!r} and {spec.label!r} would share the column "
                    f"{column!r}; give one another `label`"
                )


def _metric_columns(spec: MetricSpec) -> list[str]:
    """List every column name that a metric can have in a table, a record or a CSV file."""
    label = spec.label
    columns = [label, f"{label}_ci95"]
    for name in spec.names:
        columns += [f"{label}_{name}", f"{label}_ci95_{name}", f"{label} {name}"]
    if spec.names:
        columns += [f"lowest {label}", f"highest {label}"]
    return columns


def _built_in_pattern(setup: CurveSpec) -> re.Pattern[str]:
    """Build a regular expression that matches every built-in name in the results of a curve."""
    names = f"{_ARRAY_FIELDS} {_OTHER_FIELDS} {_KINDS_OF_PLOT}".split()
    names += _TABLE_COLUMNS
    for key in setup.sweep:
        names += [key, f"sweep_{key}"]
    layout = setup.layout
    array = _any_of(_ARRAY_FIELDS.split())
    entry = _any_of([*layout.user_names, *layout.stream_names, *layout.power_names])
    patterns = [
        _any_of(names) + _INTERVAL_SUFFIX,
        rf"{array}{_INTERVAL_SUFFIX}_({entry}|[\d.]+(_{entry})?)",  # as in "outage_low_0.5_A"
        f"rate {entry}",
    ]
    if setup.outage:
        patterns.append(r"(worst )?P\([A-Z]*<[\d.]+\)")
    return re.compile("|".join(patterns))


def _any_of(names: Sequence[str]) -> str:
    """Return a regular expression that matches any of the names literally."""
    alternatives = "|".join(re.escape(name) for name in names)
    return f"({alternatives})"
