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
SHORTFALL_PRICE = 4  # of a bit that descriptions lack; well above what a bit of them can earn
SWEEPS = 20  # of the shares over layers whose users overlap without nesting


def user_weights(given: object, name: str) -> tuple[float, ...]:
    weights = numbers(given, name, 0)
    if not any(weights):
        raise InputError(f"{name} must not all be 0")
    return weights


class Smoothing(NamedTuple):
    """How the search sees the utility's corners and constraints."""

    softness: float  # the bits over which a corner is rounded
    scale: float = 1  # the utility's size
    carrier_rate: float = 0  # what the layer that carries descriptions is to keep
    floor_margins: Array | float = 0  # by how much each user is to exceed its floor


@attrs.frozen(slots=False, eq=False)
class Utility:
    """An objective as a function of the rates, in bit/s/Hz. The weights average 1.

    It is the sum of w_k R_k; for max-min, K times the least R_k / w_k; and for proportional
    fairness, K exp(the mean of w_k ln R_k). That has the maximum of the sum of w_k ln R_k, and
    like the others it scales with the rates, and is finite where one of them is 0.

    R_k is user k's private rate plus its shares of the layers, and is to reach `floors`.
    `payees` marks who may have a share of each layer, shape (layers, users).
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
        """Whether every user with a weight must get a rate."""
        return self.objective != "sum"

    def value(self, rates: Array) -> float:
        if self.objective == "proportional-fair":
            return self._geometric_mean(rates)[0]
        if self.objective == "max-min":
            return float(len(rates) * (rates[self._served] / self.weights[self._served]).min())
        return float(self.weights @ rates)

    def shares(self, private: Array, layers: Array, margins: Array | float = 0) -> Array:
        """The best part of each layer for each user, shape (layers, users).

        A layer first lifts users to their floors. The rest goes to those of the largest weight,
        or with `fair` to those of the least R_k / w_k, which is best for both fair objectives.
        Small layers go first, which is best where they nest.
        """
        shares = self._to_heaviest
        if not self._depends_on_rates:
            return shares
        targets = self.floors + margins * (self.floors > 0)
        overlaps = 1 * self.payees @ self.payees.T
        sizes = overlaps.diagonal()
        nested = ((overlaps == 0) | (overlaps == np.minimum.outer(sizes, sizes))).all()
        amounts = shares * layers.clip(max=0)[:, None]
        for layer in np.tile(np.argsort(sizes, kind="stable"), 1 if nested else SWEEPS):
            if (rate := layers[layer]) > 0:
                rates, users = private + amounts.sum(axis=0) - amounts[layer], self.payees[layer]
                needs = (targets - rates).clip(0) * (users & (targets > 0))
                if needs.sum() >= rate:
                    amounts[layer] = water_filled(rates - targets, (needs > 0) * targets**2, rate)
                elif self.fair and (users & self._served).any():
                    rest = water_filled(rates + needs, users * self.weights, rate - needs.sum())
                    amounts[layer] = needs + rest
                else:
                    amounts[layer] = needs + (rate - needs.sum()) * shares[layer]
        totals = amounts.sum(axis=1, keepdims=True)
        return np.where(totals > 0, ratio(amounts, totals), shares)

    def smoothed(
        self, private: Array, layers: Array, how: Smoothing, carrier: int | None = None
    ) -> tuple[float, Array, Array]:
        """`value` with rounded corners and a price on each constraint; and both slopes.

        `carrier` is the layer that pays for descriptions, if there are any.
        """
        shares = self.shares(private, layers, how.floor_margins)
        rates = private + layers @ shares
        value, slopes = float(self.weights @ rates), self.weights.copy()
        if self.objective == "proportional-fair":
            value, slopes = self._geometric_mean(rates)
        elif self.objective == "max-min":
            weights, users = self.weights[self._served], len(rates)
            level, parts = soft_minimum(
                rates[self._served] / weights, how.softness / users, weights
            )
            value, slopes[self._served] = users * level, users * parts / weights
        if self._depends_on_rates and self.floors.any():
            targets = (self.floors + how.floor_margins) * (self.floors > 0)
            lack, stiffness = ratio((targets - rates).clip(0), targets), how.scale**2 / how.softness
            value -= stiffness * float(lack @ lack) / 2
            slopes += stiffness * ratio(lack, targets)
        # A bit of a layer is worth its best use, and so is a private bit that frees one.
        prices = shares @ slopes
        for _ in layers if self._depends_on_rates else ():
            receives = (shares > 0) & (layers[:, None] > 0)
            prices = np.where(layers < 0, shares @ slopes, (self.payees * slopes).max(axis=1))
            slopes = np.maximum(slopes, (receives * prices[:, None]).max(axis=0))
        if carrier is not None:
            price = SHORTFALL_PRICE * float(self.weights.max())
            short = (how.carrier_rate - layers[carrier]) / how.softness
            value -= price * how.softness * float(np.logaddexp(0, short))
            prices[carrier] += price * (1 + np.tanh(short / 2)) / 2
        return value, slopes, prices

    def _geometric_mean(self, rates: Array) -> tuple[float, Array]:
        """Return K times the weighted geometric mean of the rates, and its gradient."""
        positive = rates.clip(0) + LEAST_RATE
        mean = float(np.exp(self.weights @ np.log(positive) / len(rates)))
        return len(rates) * mean, mean * self.weights / positive * (rates > 0)

    @cached_property
    def _depends_on_rates(self) -> bool:
        """Whether the best shares do."""
        return self.fair or bool(self.floors.any())

    @cached_property
    def _to_heaviest(self) -> Array:
        largest = (self.payees * self.weights).max(axis=1, keepdims=True)
        heaviest = self.payees & (self.weights == largest)
        shares: Array = heaviest / heaviest.sum(axis=1, keepdims=True)
        return shares

    @property
    def _served(self) -> Array:
        served: Array = self.weights > 0
        return served


def soft_minimum(
    values: Array, softness: float, weights: Array | None = None
) -> tuple[float, Array]:
    """-softness log(the weighted mean of exp(-value / softness)), and its slopes."""
    least = values.min()
    parts = np.exp((least - values) / softness) * (1 if weights is None else weights)
    total = parts.sum()
    mean = total / (len(parts) if weights is None else weights.sum())
    return float(least - softness * np.log(mean)), parts / total


def water_filled(base: Array, widths: Array, amount: float) -> Array:
    """(level * width - base) where that is positive, at the level at which they sum to `amount`."""
    some = np.flatnonzero(widths)
    order = some[np.argsort(base[some] / widths[some])]
    level = ((amount + base[order].cumsum()) / widths[order].cumsum()).min()
    parts: Array = (level * widths - base).clip(0) * (widths > 0)
    return parts
