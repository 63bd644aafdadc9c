"""The iteration that finds long-term weights from noisy batches of rates.

If a scheme maximises the sum of v_k r_k in each frame, its ergodic rates R maximise v . R, so no
reachable rates lie beyond the plane through R that is normal to v. The weights v are right when R
is the best point of that plane. Each step finds that point, the targets T, and raises the weights
of the users who lie below it: ln v_k grows by a gain times (T_k - R_k) / T_k.
"""

import numpy as np

from misolink.arrays import Array, ratio
from misolink.optimization.utility import Utility, water_fill

# A gain is a step size: it turns a user's relative error (T_k - R_k) / T_k into a step of ln v_k.
FIRST_GAIN = 0.04  # small enough for a scheduler on a channel that barely fades
MOST_GAIN = 20
ADAPTATION = 0.3  # the most by which the logarithm of a gain rises in a step
OVERSHOOT = 3  # standard errors by which an error must swing to count as an overshoot
DEEPEST_CUT = 0.1  # the smallest factor by which an overshoot multiplies a gain

# The limits of the steps.
LONGEST_STEP = 1.5  # the largest change of ln v in one step
RANGE = 40  # how far ln v may move from its start, either way
LOWEST_ERROR = -8  # relative errors are clipped here, as a tiny target would make them huge

# The targets.
RAREST = 0.03  # a user is served in at least RAREST / max(K, 8) of the frames
LEVEL_ERRORS = 1.5  # standard errors of the search, by which a rate is to exceed the max-min level
FLOOR_ERRORS = 2.5  # standard errors of the search, by which a rate is to exceed its floor

MEMORY = 0.7  # the weight of the past in a running mean, from one step to the next
SHARPNESS = 30  # a user with a 3% lower weight gets 1 / e times the share of a layer


class WeightIteration:
    """A stochastic approximation of the weights that maximise a utility.

    A scheduler at high SNR responds to a weight a hundred times more than a precoder does. So
    each user's gain adapts: it rises while successive errors agree, and falls when they alternate.

    Args:
        wanted: marks the users who are to get a rate. The others have the weight 0.
        alone: roughly each user's rate if no other were served, which gives the start.
        frames: how many frames the final weights will rest on.
    """

    def __init__(self, utility: Utility, wanted: Array, alone: Array, frames: int) -> None:
        self._utility = utility
        self._wanted = wanted
        self._frames = frames
        priorities = utility.weights * wanted
        start = np.where(priorities > 0, priorities, utility.weights[utility.weights > 0].min())
        if utility.fair:
            start = start / np.maximum(alone, 1e-30)
        self.log_weights = np.log(start)
        self._lowest = self.log_weights - RANGE
        self._highest = self.log_weights + RANGE
        if not utility.fair:  # a floor's multiplier can only add to the user's own weight
            self._lowest[priorities > 0] = self.log_weights[priorities > 0]
        self._gains = np.full(len(wanted), FIRST_GAIN)
        self._errors = np.zeros(len(wanted))
        self._noise = np.zeros(len(wanted))
        self._variances = np.zeros(len(wanted))
        self._mean_squares = np.zeros(len(wanted))
        self._served_rates = np.zeros(len(wanted))  # each user's rate in the frames that serve it

    def weights_at(self, log_weights: Array) -> Array:
        """Return the weights that have these logarithms, scaled to the mean 1."""
        weights: Array = np.exp(log_weights - log_weights.max()) * self._wanted
        return weights / float(weights.mean())

    def step(self, private: Array, layers: Array, damping: float | None = None) -> None:
        """Move the weights, given the rates that they gave in a batch of frames.

        Args:
            private, layers: the rates of the users and of the layers, with frames last.
            damping: scales the gains, which then no longer grow. None lets them grow.
        """
        weights = self.weights_at(self.log_weights)
        by_frame = private + self._shares(weights).T @ layers
        errors, noise = self._relative_errors(weights, by_frame)
        errors[(self.log_weights <= self._lowest) & (errors < 0)] = 0
        self._adapt(errors, noise, may_grow=damping is None)
        steps = self._gains * (damping or 1) * errors
        self.log_weights = (self.log_weights + steps).clip(self._lowest, self._highest)

    def _shares(self, weights: Array) -> Array:
        """Return each user's share of each layer, shape (layers, users).

        A layer goes to its users of the largest weight, but softly, so that weights can settle at
        a tie.
        """
        claims = self._utility.payees * weights
        claims = ratio(claims, claims.max(axis=1, keepdims=True)) ** SHARPNESS
        return ratio(claims, claims.sum(axis=1, keepdims=True))

    def _relative_errors(self, weights: Array, by_frame: Array) -> tuple[Array, Array]:
        """Return each user's relative distance below its target rate, and its standard error.

        The distance is (T_k - R_k) / T_k. `by_frame` holds the rates, shape (users, frames).
        """
        rates = by_frame.mean(axis=1).clip(0)
        spread = by_frame.std(axis=1)
        served_rates = ratio((by_frame**2).mean(axis=1), rates)
        self._served_rates = np.where(rates > 0, served_rates, self._served_rates)
        self._variances = MEMORY * self._variances + (1 - MEMORY) * spread**2
        uncertainty = np.sqrt(self._variances / self._frames)
        targets = self._targets(weights, rates, self._floors(uncertainty), uncertainty)
        errors = np.where(targets > 0, ratio(targets - rates, targets), -1.0 * (rates > 0))
        relative_spread = ratio(spread, np.maximum(targets, rates / -LOWEST_ERROR))
        noise = relative_spread / np.sqrt(by_frame.shape[1])
        return errors.clip(LOWEST_ERROR) * self._wanted, noise

    def _floors(self, uncertainty: Array) -> Array:
        """Return each user's minimum rate plus a margin for `uncertainty`, its standard error.

        A user who is to get any rate must be served often enough for that rate to be measured.
        """
        utility = self._utility
        has_floor = utility.floors > 0
        floors = utility.floors + FLOOR_ERRORS * uncertainty * has_floor
        rarest = RAREST / max(len(floors), 8)
        least = rarest * self._served_rates * (has_floor | utility.fair)
        return np.maximum(floors, least) * self._wanted

    def _targets(self, weights: Array, rates: Array, floors: Array, uncertainty: Array) -> Array:
        """Find the target rates: the best ones that have the same weighted sum as `rates`.

        If the objective is the weighted sum, only the floors are targets.
        """
        total = float(weights @ rates)
        needed = float(weights @ floors)
        if needed > total:  # the floors cannot be met, so all fall short in proportion
            return floors * total / needed
        widths = self._utility.weights * self._wanted
        if not self._utility.fair or not widths.any():
            return floors
        base = floors
        if self._utility.objective == "max-min":
            # The least rate counts, so a user whose rate is uncertain needs a margin.
            base = floors - LEVEL_ERRORS * uncertainty
            widths = widths * weights
        return floors + ratio(water_fill(weights * base, widths, total - needed), weights)

    def _adapt(self, errors: Array, noise: Array, may_grow: bool) -> None:
        """Raise each user's step size if its last two errors agree in sign, and else lower it.

        After a clear overshoot, the step size falls to that of the secant method.
        """
        change = abs(errors - self._errors)
        overshot = (errors * self._errors < 0) & (change > OVERSHOOT * np.hypot(noise, self._noise))
        factors = np.ones(len(errors))
        if may_grow:
            signs = errors.clip(-1, 1)
            self._mean_squares = MEMORY * self._mean_squares + (1 - MEMORY) * signs**2
            agreement = ratio(signs * self._errors.clip(-1, 1), self._mean_squares)
            factors = np.exp(ADAPTATION * agreement.clip(-1.5, 1))
        secant_factors = ratio(abs(self._errors), change).clip(DEEPEST_CUT)
        self._gains *= np.where(overshot, secant_factors, factors)
        largest = LONGEST_STEP / abs(errors).clip(LONGEST_STEP / MOST_GAIN)
        self._gains = np.minimum(self._gains, largest)
        self._errors = errors
        self._noise = noise
