"""What the optimiser maximises, as a function of the users' mean rates."""

from typing import Any

import attrs
import numpy as np

from misolink.arrays import Array
from misolink.errors import InputError
from misolink.parsing import numbers

OBJECTIVES = ("sum", "max-min")
SHORTFALL_PRICE = 4  # of a bit that the common stream lacks; well above what a bit of it can earn


def user_weights(given: Any, name: str) -> tuple[float, ...]:
    weights = numbers(given, name, 0)
    if not any(weights):
        raise InputError(f"{name} must not all be 0")
    return weights


@attrs.frozen(eq=False)
class Utility:
    """The sum of w_k R_k; or with `fair`, K times the least R_k / w_k. The weights average 1.

    R_k is user k's private rate plus its share of the common rate, and the shares are the best.
    """

    weights: Array
    fair: bool

    @classmethod
    def of(cls, weights: Any, objective: str, users: int) -> "Utility":
        values = np.array((1.0,) * users if weights is None else user_weights(weights, "weights"))
        if len(values) != users:
            raise InputError(f"there are {users} users, but {len(values)} weights")
        return cls(values / values.mean(), objective == "max-min")

    def value(self, private: Array, common: float) -> float:
        rates = private + common * self.shares(private, common)
        if self.fair:
            return float(len(rates) * (rates[self._served] / self.weights[self._served]).min())
        return float(self.weights @ rates)

    def shares(self, private: Array, common: float) -> Array:
        """To the users of the largest weight; or with `fair`, to those who lag, as water fills."""
        parts = 1.0 * (self.weights == self.weights.max())
        if self.fair and common > 0:
            parts = (self.weights * self._levels(private, common).min() - private).clip(0)
        return parts / parts.sum() if parts.any() else np.full(len(parts), 1 / len(parts))

    def smoothed(
        self, private: Array, common: Array, margin: float | None, softness: float
    ) -> tuple[float, Array, Array]:
        """`value` with its corners rounded over `softness` bits, and its slopes by both rates.

        Args:
            common: what each user can decode in common; empty without common streams.
            margin: the common rate to keep, at a price, where it carries descriptions.
        """
        least, by_common = _soft_minimum(common, softness) if len(common) else (0.0, common)
        if self.fair:
            value, by_private, by_least = self._soft_level(private, least, softness)
        else:
            by_private, by_least = self.weights, float(self.weights.max())
            value = float(by_private @ private + by_least * least)
        if margin is not None:
            price = SHORTFALL_PRICE * float(self.weights.max())
            lack, by_lack = _soft_positive(np.array(margin - least), softness)
            value, by_least = value - price * float(lack), by_least + price * float(by_lack)
        return value, by_private, by_least * by_common

    @property
    def _served(self) -> Array:
        served: Array = self.weights > 0
        return served

    def _levels(self, private: Array, common: float) -> Array:
        """The level that the common rate would lift the last 1, 2, ... users to."""
        weights, private = self.weights[self._served], private[self._served]
        order = np.argsort(private / weights)
        levels: Array = (common + private[order].cumsum()) / weights[order].cumsum()
        return levels

    def _soft_level(
        self, private: Array, common: float, softness: float
    ) -> tuple[float, Array, float]:
        """K t, where the users' soft shortfalls from w_k t add up to the common rate."""
        spare, by_spare = _soft_positive(np.array(common), softness)
        water = float(spare) + softness
        level = float(self._levels(private, water).min())
        for _ in range(30):  # Newton's steps fall to the root, as the sum is convex and rising
            lacks, by_lacks = _soft_positive(self.weights * level - private, softness)
            lacks, by_lacks = lacks * self._served, by_lacks * self._served
            rise = float(by_lacks @ self.weights)
            level -= (step := (float(lacks.sum()) - water) / rise)
            if abs(step) < 1e-10 * softness:
                break
        users = len(private)
        return users * level, users * by_lacks / rise, users * float(by_spare) / rise


def _soft_minimum(values: Array, softness: float) -> tuple[float, Array]:
    parts = np.exp((values.min() - values) / softness)
    return float(values.min() - softness * np.log(parts.mean())), parts / parts.sum()


def _soft_positive(values: Array, softness: float) -> tuple[Array, Array]:
    """max(value, 0), rounded, and its slope."""
    scaled = values / softness
    return softness * np.logaddexp(0, scaled), (1 + np.tanh(scaled / 2)) / 2
