"""The wrapper that gives any scheme its best beams and powers."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from misolink.components.checks import checked_design
from misolink.components.component import Spec, arguments
from misolink.components.context import Context
from misolink.components.registry import build, find, resolve
from misolink.components.scheme import Scheme, Wrapper, innermost
from misolink.errors import InputError
from misolink.optimization.probes import arbitrary_design
from misolink.optimization.search import MAX_FRAMES, MIN_FRAMES
from misolink.optimization.tuning import FREE, Free, tune
from misolink.optimization.utility import OBJECTIVES, ObjectiveName, Utility, user_weights
from misolink.optimization.weights import reads_weights, unread_weights_error
from misolink.options import choice, numbers, option, whole
from misolink.parsing import plain
from misolink.signals.layout import Design, Layout


def scheme_from(given: Spec[Scheme], _: str = "") -> Scheme:
    """Build a scheme from an instance, a class, a short name or a mapping.

    The key `optimize` of a mapping wraps the scheme in `Optimized`.
    """
    if isinstance(given, Mapping):
        key = _optimize_key(given)
        if key:
            rest = {name: value for name, value in given.items() if name != key}
            return optimized(resolve("scheme", Scheme, rest), given[key])
    scheme: Scheme = resolve("scheme", Scheme, given)
    return scheme


def _optimize_key(given: Mapping[str, Any]) -> str | None:
    """Return the key by which a scheme's mapping asks for the optimiser, or None if it has none."""
    keys = {plain(key): key for key in given}
    key = keys.get("optimize") or keys.get("optimise")
    if not key or "type" not in keys:
        return None
    kind = given[keys["type"]]
    factory = find("scheme", kind) if isinstance(kind, str) else kind
    if callable(factory) and key in arguments(factory)[0]:
        return None  # the scheme has an option of that name
    return key


def optimized(scheme: Scheme, how: object) -> Scheme:
    """Wrap a scheme in `Optimized` if `how` is true or a table of options, but not if false."""
    if isinstance(how, Mapping):
        return build(Optimized, {**how, "scheme": scheme})
    if plain(how) not in ("true", "false"):
        raise InputError(f"optimize must be true, false or a table of options, not {how!r}")
    return Optimized(scheme) if plain(how) == "true" else scheme


class Optimized(Wrapper):
    """A scheme with the beams, powers and gains that maximise its ergodic rate.

    The optimiser knows only the statistics, and differentiates the scheme's own `transmit`. Its
    design spends the budget, and replaces the scheme's own only if it is better on fresh channels.
    See `tune` for the method.

    Args:
        scheme: any scheme. If it is tuned, its weights, objective and floors are the defaults.
        weights: w_k, one per user; equal by default.
        objective: by default the "sum" of w_k R_k; or "max-min", the least R_k / w_k; or
            "proportional-fair", the sum of w_k ln R_k. R_k is the ergodic rate, and includes the
            user's share of the common rate, which is chosen too.
        free: "all" for beams and powers; "powers" to keep the scheme's own beams; or "weights"
            to search only `Frame.weights`, for a scheme that maximises a weighted sum of rates in
            each frame. If such a scheme has no fixed beams, "all" means "weights" wherever
            weights, floors or a fair objective are given.
        frames: the size of the search's sample of channels. Its last steps use four times as
            many, and the final choice sixteen times. A search of the weights uses eighteen times
            as many in all.
        min_rates: floors on the R_k in bit/s/Hz, one for all users or one each. They hold in each
            geometry. A point that misses them is marked.

    >>> import misolink as ml
    >>> channel = ml.ExponentialChannel(4, (0.95, 0.9), (0.3, 1.1))
    >>> plain, tuned = ml.Simulator(channel, ["sbf", Optimized("sbf")], seed=1).run(10)
    >>> tuned.scheme, round(plain.sum_rate), round(tuned.sum_rate)
    ('SBF (optimised)', 4, 5)
    """

    scheme: Spec[Scheme] = option(scheme_from)
    weights: Sequence[float] | None = option(user_weights, default=None, kw_only=True)
    objective: ObjectiveName | None = option(choice, OBJECTIVES, default=None, kw_only=True)
    free: Free = option(choice, FREE, default="all", kw_only=True)
    frames: int = option(whole, MIN_FRAMES, MAX_FRAMES, default=1000, kw_only=True)
    min_rates: float | Sequence[float] | None = option(numbers, 0, default=None, kw_only=True)

    remark = "optimised"

    def layout(self, users: int, antennas: int) -> Layout:
        layout = super().layout(users, antennas)
        # This refuses weights or floors that do not fit the number of users.
        Utility.of(layout, self.weights, self.objective or "sum", self.min_rates)
        return layout

    def design(self, context: Context) -> Design:
        # The search scales its result to the budget, so the start's power need not be exact.
        context.rough_power = self.free == "weights"
        start = self.inner.design(context)
        context.rough_power = False
        options = dict(context.tuned_for)  # the inner scheme's own goal gives the defaults
        for name in ("weights", "objective", "free", "frames", "min_rates"):
            if getattr(self, name) is not None:
                options[name] = getattr(self, name)
        if self.free == "all" and _needs_weights(context, start, options):
            options["free"] = "weights"
        return tune(context, [start], **options)


def check_free_weights(scheme: Optimized, context: Context) -> None:
    """Refuse free="weights" before a run, if the scheme is known to ignore `frame.weights`.

    A scheme with its own `design` may read the weights under some designs only, so its check is
    left to the search.
    """
    if scheme.free != "weights" or type(innermost(scheme)).design is not Scheme.design:
        return
    design = arbitrary_design(context, np.ones(len(context.layout.power_names)))
    if not reads_weights(context, design):
        raise unread_weights_error(context)


def _needs_weights(context: Context, start: Design, options: Mapping[str, Any]) -> bool:
    """Tell whether the optimiser should search `frame.weights` in place of beams and powers.

    That is so if the goal favours some users, and the scheme forms its beams from those weights.
    """
    is_plain_sum = options.get("objective", "sum") == "sum" and options.get("weights") is None
    if is_plain_sum and options.get("min_rates") is None:
        return False
    if context.layout.beams_per_user:
        return False
    return reads_weights(context, checked_design(start, context, "the scheme's design"))
