"""Trying a run's metrics before it starts, to learn their shapes and to refuse faulty ones."""

from collections.abc import Callable, Collection, Sequence

import attrs
import numpy as np

from misolink.arrays import Array, complex_normal
from misolink.components.fitted import check_fit
from misolink.components.scheme import check_label
from misolink.components.spelling import check_spelling
from misolink.engine.probes import ALONE, PROBE_FRAMES
from misolink.errors import ComponentError, InputError
from misolink.link.geometry import Geometry
from misolink.link.measurement import Link
from misolink.link.mmse import MmseSic
from misolink.metrics.block import MetricBlock
from misolink.metrics.metric import Metric, frame_values, has_summary, label_of, summary_values
from misolink.metrics.spec import CurveSpec, MetricSpec
from misolink.results.columns import check_columns
from misolink.signals.layout import Design, in_geometry
from misolink.signals.transmission import BeamTerm, Transmission


def metric_specs(
    metrics: Sequence[Metric],
    setup: CurveSpec,
    geometry: Geometry,
    budget: float,
    real_link: Callable[[], Link],
) -> tuple[MetricSpec, ...]:
    """Try the metrics on a scheme's layout, and return the shapes and names of their results.

    The frames are made up, since a design may take minutes. A metric that fails on those is tried
    on the scheme's own frames, which `real_link` makes.
    """
    link = _made_up_link(setup, geometry, budget)
    specs = []
    for metric in metrics:
        check_fit(metric, setup.layout, setup.scheme)
        try:
            spec = _try_metric(metric, link, geometry.covariances, budget)
        except ComponentError as error:
            raise ComponentError(f"{error} (tried on {setup.scheme})") from error.__cause__
        except Exception:
            spec = None
        specs.append(spec or _try_metric(metric, real_link(), geometry.covariances, budget))
    check_columns(specs, setup)
    return tuple(specs)


def check_labels(metrics: Sequence[Metric]) -> None:
    """Refuse metrics with misspelt attributes, with invalid labels, or with the same label."""
    labels: list[str] = []
    for metric in metrics:
        check_spelling(metric)
        check_label(metric.label)
        label = label_of(metric)
        if label in labels:
            raise InputError(f"two metrics have the label {label!r}; give one another `label`")
        labels.append(label)


def check_unmixed(metric: Metric, block: MetricBlock, values: Array) -> None:
    """Refuse a metric whose value for a frame depends on the other frames of the block."""
    frames = values.shape[-1]
    some = np.arange(frames - 1, 0, -max(2, frames // ALONE))
    if len(some):
        _check_subset(metric, block, values, some, within=1e-6)


def _try_metric(metric: Metric, link: Link, covariances: Array, budget: float) -> MetricSpec:
    """Run a metric on a link, check it, and return the shape and names of its results."""
    block = MetricBlock(link, covariances, budget)
    values = frame_values(metric, block)
    check_unmixed(metric, block, values)
    # That check misses a sum that only decides a choice, so frames are also run among copies of
    # themselves. An iteration may then stop sooner, hence the wide tolerance.
    for frame in range(min(ALONE, link.frames)):
        _check_subset(metric, block, values, np.full(3, frame), within=0.05)

    rows = np.atleast_2d(values)
    users = link.layout.user_names
    names: Collection[str] = ()
    if has_summary(metric):
        means = rows.mean(axis=1)
        means[means == 0] = 0.5  # these few frames may lack an event whose logarithm it takes
        result = summary_values(metric, means)
        if result.shape not in ((), (1,), (len(users),)):
            raise ComponentError(
                f"{type(metric).__name__}.summary gave the shape {result.shape}; expected a "
                f"number, or ({len(users)},) with one for each user"
            )
        if result.shape == (len(users),):
            names = users
    elif values.ndim == 2 and len(rows) == len(users):
        names = users
    elif values.ndim == 2:
        names = [str(row) for row in range(len(rows))]
    return MetricSpec(label_of(metric), len(rows), names, has_summary(metric))


def _check_subset(
    metric: Metric, block: MetricBlock, values: Array, frames: Array, within: float
) -> None:
    """Refuse a metric if its values for only the listed `frames` differ from those in `values`.

    `values` are the metric's values for the whole block, and `within` is the relative tolerance.
    """
    values = np.atleast_2d(values)
    again = np.atleast_2d(frame_values(metric, attrs.evolve(block, frames=frames)))
    if len(again) != len(values):
        raise ComponentError(
            f"{type(metric).__name__}.values gave the shape {again.shape} after {values.shape}. "
            "Keep the frames on the last axis, and let the rows depend on block.layout alone"
        )
    sizes = np.where(np.isfinite(values), abs(values), 0).max(axis=1, keepdims=True)
    rounding = 1e-9 * sizes + 1e-12 * (sizes < 1e-12)  # a row may hold nothing but rounding
    with np.errstate(invalid="ignore"):
        differs = abs(again - values[:, frames]) > within * abs(again) + rounding
    if differs.any():
        raise ComponentError(
            f"{type(metric).__name__}.values mixes frames, or is random. A block holds many frames "
            "on its last axis, so take no sum, mean or maximum over that axis. A function of "
            "means, such as a ratio, belongs in `summary`"
        )


def _made_up_link(setup: CurveSpec, geometry: Geometry, budget: float) -> Link:
    """Build a link that sends every stream on a random beam in each slot, as a stand-in.

    The users' gains vary by 40 dB from frame to frame, so that a metric meets very different cases.
    """
    rng = np.random.default_rng(0)
    layout = in_geometry(setup.layout, geometry.covariances)
    streams = len(layout.all_names)
    beams = complex_normal(rng, layout.slots, streams, geometry.antennas)
    beams *= np.sqrt(budget / streams) / np.linalg.norm(beams, axis=-1, keepdims=True)
    slots = []
    for slot_beams in beams:
        slots.append([BeamTerm(beam, {stream: 1.0}) for stream, beam in enumerate(slot_beams)])
    channel = complex_normal(rng, layout.slots, geometry.users, geometry.antennas, PROBE_FRAMES)
    levels = 10 ** rng.uniform(-1, 1, (geometry.users, 1, PROBE_FRAMES))
    return Link(
        layout=layout,
        design=Design(np.zeros((geometry.users, geometry.antennas, 0)), np.ones(streams)),
        receiver=MmseSic(),
        sent=Transmission(
            slots, streams, geometry.antennas, PROBE_FRAMES, noise_streams=layout.noise_streams
        ),
        channel=channel * levels * np.sqrt(geometry.fading.path_gain),
        path_gain=geometry.fading.path_gain,
    )
