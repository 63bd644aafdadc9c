"""The abstract metric, and the checked calls of its methods."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from misolink.arrays import Array
from misolink.components.fitted import Fitted
from misolink.components.registry import short_name
from misolink.errors import ComponentError, InputError
from misolink.metrics.block import MetricBlock
from misolink.options import option


class Metric(Fitted, ABC, kind="metric"):
    """Measures a quantity of the user's own in each frame.

    A run averages the `values` over the frames of each geometry, applies `summary` to those means,
    and averages the result over the geometries. `Point.metric` gives it with its 95% interval.

    Attributes:
        label: the name in results; by default the class's, or its short name.

    >>> import misolink as ml
    >>> class Efficiency(ml.Metric):
    ...     circuit = ml.option(ml.options.number, 0, default=10)
    ...
    ...     def values(self, block):
    ...         return [block.rates.sum(axis=0), block.power]
    ...
    ...     def summary(self, means):
    ...         return means[0] / (means[1] + self.circuit)
    >>> simulator = ml.Simulator(ml.ExponentialChannel(4, 0), "zf", seed=1)
    >>> point = simulator.run(10, 1000, metrics=Efficiency())[0]
    >>> round(point.metric("Efficiency").value * 20 / point.sum_rate, 6)
    1.0
    """

    label: str | None = option(default=None, kw_only=True)

    @abstractmethod
    def values(self, block: MetricBlock) -> ArrayLike:
        """Return real values of shape (frames,) or (rows, frames), each from its own frame."""

    def summary(self, means: Array) -> ArrayLike:
        """Map one geometry's means, of shape (rows,), to a number or to one for each user.

        By default the means are the result.
        """
        return means


def label_of(metric: Metric) -> str:
    return short_name(metric) if metric.label is None else metric.label


def has_summary(metric: Metric) -> bool:
    return getattr(metric.summary, "__func__", None) is not Metric.summary


def frame_values(metric: Metric, block: MetricBlock) -> Array:
    """Call `values`, and check that it gave real numbers for each frame. They may be NaN."""
    source = f"{type(metric).__name__}.values"
    with _called(source):
        given = metric.values(block)
    values = _real(given, source)
    frames = len(block.power)
    if values.ndim not in (1, 2) or values.shape[-1] != frames or not values.size:
        raise ComponentError(
            f"{source} gave the shape {values.shape} for {frames} frames; expected ({frames},) or "
            f"(rows, {frames}). Keep the frames on the last axis, as the run takes their mean"
        )
    return values


def summary_values(metric: Metric, means: Array) -> Array:
    """Call `summary`, and check that it gave real numbers. They may be NaN."""
    source = f"{type(metric).__name__}.summary"
    with _called(source):
        given = metric.summary(means.copy())
    return _real(given, source)


@contextlib.contextmanager
def _called(source: str) -> Iterator[None]:
    """Name the method in its errors. NumPy's warnings give way to the checks of the result."""
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError as error:
        raise ComponentError(f"{source}: {error}") from error
    except ValueError as error:
        if "read-only" not in str(error):
            raise
        message = f"{source} writes to an array of its block, which is read-only; take a copy"
        raise ComponentError(message) from error


def _real(given: Any, source: str) -> Array:
    if np.ma.is_masked(given):
        raise ComponentError(f"{source} gave masked values; fill them with a number")
    try:
        values = np.asarray(given)
    except ValueError:
        message = f"{source} gave rows of uneven shapes; join them with np.vstack"
        raise ComponentError(message) from None
    if values.dtype.kind not in "biufc":
        raise ComponentError(f"{source} must give an array of numbers, not {type(given).__name__}")
    if values.dtype.kind == "c" and (abs(values.imag) > 1e-9 * abs(values.real)).any():
        raise ComponentError(
            f"{source} gave complex values; take their magnitudes, or give the real and the "
            "imaginary parts as separate rows"
        )
    return np.array(values.real, dtype=float)
