"""The names that tables, records and plots use, and that a metric's label must leave to them."""

import re
from collections.abc import Sequence

from misolink.errors import InputError
from misolink.metrics.spec import CurveSpec, MetricSpec

# In a CSV file, each of these has a column for each user, stream, layer or power.
_ARRAYS = """
    user_rates private_rates decodable_rates layer_rates powers mcs sinr evm bicm ber ser bler
    outage bit_errors bits symbol_errors symbols block_errors codewords outage_frames outage_trials
"""
_IN_RECORDS = """
    scheme snr_db sweep frames geometries stopped sum_rate achievable power budget over_budget
    choices delay receiver modulation common_rate throughput marks streams power_names metrics
    outage_targets total_ber total_bit_errors total_bits total_bler total_block_errors code
    total_codewords feedback current_csit receiver_csi difference paired gain_db gain_is_rough
    slope baseline gain_at comparison_marks user stream layer row power_name outage_target
"""
_KINDS_OF_PLOT = "rate rates user-rates cdf beams constellation"
_IN_TABLES = (
    *("SNR dB", "sum rate", "lowest rate", "highest rate", "common", "power dB", "BER", "BLER"),
    *("failed", "bit errors", "chose", "modulation and rate", "gain dB", "private"),
    "decodable common",
)
_ENDINGS = "(_ci95|_low|_high)?"


def check_columns(specs: Sequence[MetricSpec], setup: CurveSpec) -> None:
    """Refuse a label that would give a column the name of another."""
    built_in = _built_in(setup)
    owners: dict[str, str] = {}
    for spec in specs:
        for column in _columns(spec):
            if built_in.fullmatch(column):
                raise InputError(
                    f"the metric {spec.label!r} clashes with {column!r}, which results already "
                    "use; give it another `label`"
                )
            if owners.setdefault(column, spec.label) != spec.label:
                raise InputError(
                    f"the metrics {owners[column]!r} and {spec.label!r} would share the column "
                    f"{column!r}; give one another `label`"
                )


def _columns(spec: MetricSpec) -> list[str]:
    label = spec.label
    columns = [label, f"{label}_ci95"]
    for name in spec.names:
        columns += [f"{label}_{name}", f"{label}_ci95_{name}", f"{label} {name}"]
    if spec.names:
        columns += [f"lowest {label}", f"highest {label}"]
    return columns


def _built_in(setup: CurveSpec) -> re.Pattern[str]:
    layout = setup.layout
    swept = [prefix + key for key in setup.sweep for prefix in ("", "sweep_")]
    whole = [*f"{_ARRAYS} {_IN_RECORDS} {_KINDS_OF_PLOT}".split(), *_IN_TABLES, *swept]
    entries = _any_of([*layout.user_names, *layout.stream_names, *layout.power_names])
    patterns = [
        _any_of(whole) + _ENDINGS,
        rf"{_any_of(_ARRAYS.split())}{_ENDINGS}_({entries}|[\d.]+(_{entries})?)",
        f"rate {entries}",
        r"(worst )?P\([A-Z]*<[\d.]+\)" if setup.outage else "rate",
    ]
    return re.compile("|".join(patterns))


def _any_of(names: Sequence[str]) -> str:
    return f"({'|'.join(map(re.escape, names))})"
