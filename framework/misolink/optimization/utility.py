"""What the optimiser maximises, as a function of the users' mean rates."""

from collections.abc import Sequence
from functools import cached_property
from typing import Literal, NamedTuple, Self, get_args

import attrs
import numpy as np

from misolink.arrays import Array, ratio
from misolink.errors import InputError
from misolink.parsing import numbers
from misolink.signals.layout import Layout, layer_shares

ObjectiveName = Literal["sum", "max-min", "proportional-fair"]
OBJECTIVES: tuple[ObjectiveName, ...] = get_args(ObjectiveName)
LEAST_RATE = 1e-15  # added to each rate in the geometric mean, which keeps its gradient finite
# The penalty for each bit that descriptions are short of. It is well above what such a bit earns.
SHORTFALL_PRICE = 4
SWEEPS = 20  # passes over the layers to find their shares, if their users overlap without nesting


def user_weights(given: object, name: str) -> tuple[float, ...]:
    """Parse one non-negative weight for each user, and refuse weights that are all 0."""
    weights = numbers(given, name, 0)
    if not any(weights):
        raise InputError(f"{name} must not all be 0")
    return weights


class Smoothing(NamedTuple):
    """The settings that turn the utility's corners and constraints into a smooth function.

    Attributes:
        softness: the width in bit/s/Hz over which a corner, such as that of a minimum, is rounded.
        scale: the typical size of the utility.
        carrier_rate: the rate that the layer which carries descriptions is to keep spare.
        floor_margins: by how much each user's rate is to exceed its floor.
    """

    softness: float
    scale: float = 1
    carrier_rate: float = 0
    floor_margins: Array | float = 0


@attrs.frozen(slots=False, eq=False)
class Utility:
    """The goal of an optimisation, as a function of the users' mean rates, in bit/s/Hz.

    R_k is user k's private rate plus its shares of the layers of common streams. The utility is
    the sum of w_k R_k; for max-min, K times the least R_k / w_k; and for proportional fairness,
    K exp(the mean of w_k ln R_k). The last has the same maximum as the sum of w_k ln R_k (Kelly,
    "Charging and rate control for elastic traffic", Eur. Trans. Telecommun., 1997). Unlike that
    sum, it scales with the rates and is finite where one of them is 0.

    Attributes:
        weights: the w_k, which average 1.
        objective: one of `OBJECTIVES`.
        floors: the least R_k that each user is to get, or 0.
        payees: marks the users who may have a share of each layer, shape (layers, users).
    """

    weights: Array
    objective: str
    floors: Array
    payees: Array

    @classmethod
    def of(
        cls,
        layout: Layout,
        weights: Sequence[float] | None,
        objective: str,
        min_rates: object = None,
    ) -> Self:
        """Build the utility from the optimiser's options, which must fit the number of users."""
        users = layout.users
        values = np.array((1.0,) * users if weights is None else user_weights(weights, "weights"))
        if len(values) != users:
            raise InputError(f"there are {users} users, but {len(values)} weights")
        floors = numbers(0 if min_rates is None else min_rates, "min_rates", 0)
        if len(floors) not in (1, users):
            raise InputError(f"there are {users} users, but {len(floors)} min_rates")
        payees = layer_shares(layout, None) > 0
        return cls(values / values.mean(), objective, np.zeros(users) + floors, payees)

    @property
    def fair(self) -> bool:
        """Whether the objective is max-min or proportional fairness, and not the weighted sum."""
        return self.objective != "sum"

    def value(self, rates: Array) -> float:
        """Return the utility of the users' total rates, without regard to their minimum rates."""
        if self.objective == "proportional-fair":
            value, _ = self._geometric_mean(rates)
            return value
        if self.objective == "max-min":
            levels = rates[self._has_weight] / self.weights[self._has_weight]
            return float(len(rates) * levels.min())
        return float(self.weights @ rates)

    def shares(self, private: Array, layers: Array, margins: Array | float = 0) -> Array:
        """Return each user's best share of each common layer's rate. Shape (layers, users).

        The layers are shared out one at a time. Those with few users go first, which is best if
        the layers' sets of users nest. If they do not, the pass is repeated.

        Args:
            private, layers: the mean rates of the users' private streams and of the layers.
            margins: by how much each user's rate is to exceed its floor.
        """
        if not self._shares_depend_on_rates:
            return self._shares_by_weight
        targets = self.floors + margins * (self.floors > 0)
        overlaps = self.payees.astype(int) @ self.payees.T  # the users that two layers share
        sizes = overlaps.diagonal()
        nested = ((overlaps == 0) | (overlaps == np.minimum.outer(sizes, sizes))).all()
        sweeps = 1 if nested else SWEEPS
        # A layer's rate is negative if it cannot pay for the descriptions that it carries.
        amounts = self._shares_by_weight * layers.clip(max=0)[:, None]
        for layer in np.tile(np.argsort(sizes, kind="stable"), sweeps):
            if layers[layer] > 0:
                other_rates = private + amounts.sum(axis=0) - amounts[layer]
                amounts[layer] = self._divide_layer(layer, layers[layer], other_rates, targets)
        totals = amounts.sum(axis=1, keepdims=True)
        return np.where(totals > 0, ratio(amounts, totals), self._shares_by_weight)

    def smoothed(
        self, private: Array, layers: Array, smoothing: Smoothing, carrier: int | None = None
    ) -> tuple[float, Array, Array]:
        """Compute the utility with rounded corners, less a penalty for each missed constraint.

        Args:
            private, layers: the mean rates of the users' private streams and of the layers.
            carrier: the layer that pays for descriptions, if there are any.

        Returns:
            The value, its gradient by the private rates, and its gradient by the layers' rates.
        """
        shares = self.shares(private, layers, smoothing.floor_margins)
        rates = private + layers @ shares
        value, by_users = self._soft_value(rates, smoothing.softness)
        if self.floors.any():
            targets = (self.floors + smoothing.floor_margins) * (self.floors > 0)
            shortfalls = ratio((targets - rates).clip(0), targets)
            stiffness = smoothing.scale**2 / smoothing.softness
            value -= stiffness * float(shortfalls @ shortfalls) / 2
            by_users += stiffness * ratio(shortfalls, targets)
        by_layers = shares @ by_users
        if self._shares_depend_on_rates:
            # A bit of a layer is worth as much as its best use, and so is a private bit that frees
            # one. That can pass from layer to layer, so it is repeated once for each.
            receives = (shares > 0) & (layers[:, None] > 0)
            for _ in layers:
                best_use = (self.payees * by_users).max(axis=1)
                by_layers = np.where(layers < 0, shares @ by_users, best_use)
                by_users = np.maximum(by_users, (receives * by_layers[:, None]).max(axis=0))
        if carrier is not None:
            price = SHORTFALL_PRICE * float(self.weights.max())
            shortfall = (smoothing.carrier_rate - layers[carrier]) / smoothing.softness
            value -= price * smoothing.softness * float(np.logaddexp(0, shortfall))
            by_layers[carrier] += price * (1 + np.tanh(shortfall / 2)) / 2
        return value, by_users, by_layers

    def _divide_layer(self, layer: int, rate: float, other_rates: Array, targets: Array) -> Array:
        """Divide one common rate among its users, and return what each gets in bit/s/Hz.

        The layer first lifts users to their targets. The rest goes to those of the largest weight,
        or with `fair` to those of the least R_k / w_k, which is best for both fair objectives.

        Args:
            other_rates: each user's rate without this layer.
        """
        payees = self.payees[layer]
        needs = (targets - other_rates).clip(0) * (payees & (targets > 0))
        if needs.sum() >= rate:
            return water_fill(other_rates - targets, (needs > 0) * targets**2, rate)
        spare = rate - needs.sum()
        if self.fair and (payees & self._has_weight).any():
            extra = water_fill(other_rates + needs, payees * self.weights, spare)
        else:
            extra = spare * self._shares_by_weight[layer]
        amounts: Array = needs + extra
        return amounts

    def _soft_value(self, rates: Array, softness: float) -> tuple[float, Array]:
        """Return the utility and its gradient by the rates, with a soft minimum for max-min."""
        if self.objective == "proportional-fair":
            return self._geometric_mean(rates)
        gradient = self.weights.copy()
        if self.objective != "max-min":
            return float(self.weights @ rates), gradient
        users = len(rates)
        weights = self.weights[self._has_weight]
        levels = rates[self._has_weight] / weights
        least, by_levels = soft_minimum(levels, softness / users, weights)
        gradient[self._has_weight] = users * by_levels / weights
        return users * least, gradient

    def _geometric_mean(self, rates: Array) -> tuple[float, Array]:
        """Return K times the weighted geometric mean of the rates, and its gradient."""
        positive = rates.clip(0) + LEAST_RATE
        mean = float(np.exp(self.weights @ np.log(positive) / len(rates)))
        return len(rates) * mean, mean * self.weights / positive * (rates > 0)

    @cached_property
    def _shares_depend_on_rates(self) -> bool:
        return self.fair or bool(self.floors.any())

    @cached_property
    def _shares_by_weight(self) -> Array:
        """The shares that split each common rate equally among its users of the largest weight."""
        largest = (self.payees * self.weights).max(axis=1, keepdims=True)
        heaviest = self.payees & (self.weights == largest)
        shares: Array = heaviest / heaviest.sum(axis=1, keepdims=True)
        return shares

    @property
    def _has_weight(self) -> Array:
        has_weight: Array = self.weights > 0
        return has_weight


def soft_minimum(
    values: Array, softness: float, weights: Array | None = None
) -> tuple[float, Array]:
    """Return a smooth approximation of the least value, and its gradient by the values.

    The approximation is -softness log(the weighted mean of exp(-value / softness)).
    """
    if weights is None:
        weights = np.ones(len(values))
    least = values.min()
    terms = np.exp((least - values) / softness) * weights
    total = terms.sum()
    return float(least - softness * np.log(total / weights.sum())), terms / total


def water_fill(base: Array, widths: Array, amount: float) -> Array:
    """Divide `amount` by water-filling, so that the lowest values of base / width rise first.

    Entry k gets max(level * width_k - base_k, 0), at the level where the parts sum to `amount`.
    An entry of width 0 gets nothing.
    """
    active = np.flatnonzero(widths)
    order = active[np.argsort(base[active] / widths[active])]
    level = ((amount + base[order].cumsum()) / widths[order].cumsum()).min()
    parts: Array = (level * widths - base).clip(0) * (widths > 0)
    return parts
