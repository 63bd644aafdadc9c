"""Any scheme, with its best beams and powers."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from misolink.arrays import complex_normal
from misolink.components.checks import checked_design
from misolink.components.component import Spec, arguments
from misolink.components.context import Context
from misolink.components.registry import build, find, resolve
from misolink.components.scheme import Scheme, Wrapper, innermost
from misolink.errors import InputError
from misolink.optimization.search import FRAMES, FREE, Free, tune
from misolink.optimization.utility import OBJECTIVES, ObjectiveName, Utility, user_weights
from misolink.optimization.weights import never_read, reads_weights
from misolink.options import choice, numbers, option, whole
from misolink.parsing import plain
from misolink.signals.layout import Design, Layout


def scheme_from(given: Spec[Scheme], _: str = "") -> Scheme:
    """A scheme however it is given. A mapping's `optimize` makes it `Optimized`."""
    keys = {plain(key): key for key in given} if isinstance(given, Mapping) else {}
    key = keys.get("optimize") or keys.get("optimise")
    if isinstance(given, Mapping) and key and "type" in keys:
        kind = given[keys["type"]]
        factory = find("scheme", kind) if isinstance(kind, str) else kind
        if not callable(factory) or key not in arguments(factory)[0]:  # or else it is its own
            rest = {name: value for name, value in given.items() if name != key}
            return optimized(resolve("scheme", Scheme, rest), given[key])
    scheme: Scheme = resolve("scheme", Scheme, given)
    return scheme


def optimized(scheme: Scheme, how: object) -> Scheme:
    """The scheme as `optimize = how` asks: false, true, or a table of options."""
    if isinstance(how, Mapping):
        return build(Optimized, {**how, "scheme": scheme})
    if plain(how) not in ("true", "false"):
        raise InputError(f"optimize must be true, false or a table of options, not {how!r}")
    return Optimized(scheme) if plain(how) == "true" else scheme


class Optimized(Wrapper):
    """A scheme with the beams, powers and gains that maximise its ergodic rate.

    It knows the statistics only, and differentiates the scheme's own `transmit`. The design
    spends the budget, and gives way to the scheme's own unless it is better on fresh channels.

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
        frames: design channels of the search. Its last steps use four times as many, and the
            final choice sixteen times. A search of the weights uses eighteen times as many in all.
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
    frames: int = option(whole, *FRAMES, default=1000, kw_only=True)
    min_rates: float | Sequence[float] | None = option(numbers, 0, default=None, kw_only=True)

    remark = "optimised"

    def layout(self, users: int, antennas: int) -> Layout:
        layout = super().layout(users, antennas)
        Utility.of(layout, self.weights, self.objective or "sum", self.min_rates)
        return layout

    def design(self, context: Context) -> Design:
        # The search scales its result to the budget, so the start's power need not be exact.
        context.rough_power = self.free == "weights"
        start = self.inner.design(context)
        context.rough_power = False
        given = {
            name: getattr(self, name)
            for name in ("weights", "objective", "free", "frames", "min_rates")
        }
        options = context.tuned_for | {name: v for name, v in given.items() if v is not None}
        if self.free == "all" and _needs_weights(context, start, options):
            options["free"] = "weights"
        return tune(context, [start], **options)


def check_free_weights(scheme: Optimized, context: Context) -> None:
    """Refuse free="weights" before a run, if the scheme is known to ignore them.

    A scheme with a design of its own may read them under some designs only. The search checks it.
    """
    if scheme.free != "weights" or type(innermost(scheme)).design is not Scheme.design:
        return
    shape = context.users, context.antennas, context.layout.beams_per_user
    beams = complex_normal(np.random.default_rng(0), *shape)
    beams /= np.linalg.norm(beams, axis=1, keepdims=True)
    if not reads_weights(context, Design(beams, np.ones(len(context.layout.power_names)))):
        raise never_read(context)


def _needs_weights(context: Context, start: Design, options: Mapping[str, Any]) -> bool:
    """Tell whether the goal favours some users, and the scheme forms its beams by their weights."""
    is_plain_sum = options.get("objective", "sum") == "sum" and options.get("weights") is None
    if is_plain_sum and options.get("min_rates") is None:
        return False
    if context.layout.beams_per_user:
        return False
    return reads_weights(context, checked_design(start, context, "the scheme's design"))
