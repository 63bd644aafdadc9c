"""The base class of users' metrics, and functions that call its methods and check the results."""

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
    """A quantity that you define, and that a run measures in each frame.

    A run averages the `values` over the frames of each geometry, applies `summary` to those means,
    and averages the result over the geometries. `Point.metric` gives it with its 95% interval.

    Attributes:
        label: the name in results. By default it is the registered short name, or the class's name.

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
        """Measure each frame, and return real values of shape (frames,) or (rows, frames).

        A frame's values must not depend on the other frames.
        """

    def summary(self, means: Array) -> ArrayLike:
        """Map one geometry's means, of shape (rows,), to a number or to one for each user.

        By default the means are the result.
        """
        return means


def label_of(metric: Metric) -> str:
    """Return the name under which results show a metric."""
    return short_name(metric) if metric.label is None else metric.label


def has_summary(metric: Metric) -> bool:
    """Tell whether a metric overrides `Metric.summary`."""
    return getattr(metric.summary, "__func__", None) is not Metric.summary


def frame_values(metric: Metric, block: MetricBlock) -> Array:
    """Call a metric's `values`, and check that it gave real numbers, or NaN, for each frame."""
    source = f"{type(metric).__name__}.values"
    with _calling(source):
        given = metric.values(block)
    values = _real_array(given, source)
    frames = len(block.power)
    if values.ndim not in (1, 2) or values.shape[-1] != frames or not values.size:
        raise ComponentError(
            f"{source} gave the shape {values.shape} for {frames} frames; expected ({frames},) or "
            f"(rows, {frames}). Keep the frames on the last axis, as the run takes their mean"
        )
    return values


def summary_values(metric: Metric, means: Array) -> Array:
    """Call a metric's `summary`, and check that it gave real numbers or NaN."""
    source = f"{type(metric).__name__}.summary"
    with _calling(source):
        given = metric.summary(means.copy())
    return _real_array(given, source)


@contextlib.contextmanager
def _calling(source: str) -> Iterator[None]:
    """Wrap a call of a user's method, so that its errors name it as `source`.

    NumPy's warnings are silenced, since the result is checked afterwards.
    """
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


def _real_array(given: Any, source: str) -> Array:
    """Convert what the method `source` returned to an array of floats, or refuse it."""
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
