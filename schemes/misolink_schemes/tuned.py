"""The base of the schemes whose beams and powers are all optimised."""

from collections.abc import Sequence

import misolink as ml
from misolink_schemes.common import OBJECTIVES, ObjectiveName, relative_weights


class Tuned(ml.Scheme):
    """A scheme whose beams and powers come from the optimiser, not a precoder and an allocator.

    It takes the options of `misolink.Optimized`. A subclass's `design` passes its starting points
    to `tuned`.
    """

    precoder: ml.Spec[ml.Precoder] | None = ml.option(default=None, init=False)
    powers: Sequence[float] | None = ml.option(default=None, init=False)
    allocator: ml.Spec[ml.PowerAllocator] | None = ml.option(default=None, init=False)
    weights: Sequence[float] | None = ml.option(ml.options.numbers, 0, default=None, kw_only=True)
    frames: int = ml.option(ml.options.whole, 16, 1e6, default=1000, kw_only=True)
    objective: ObjectiveName = ml.option(ml.options.choice, OBJECTIVES, default="sum", kw_only=True)
    min_rates: float | Sequence[float] | None = ml.option(
        ml.options.numbers, 0, default=None, kw_only=True
    )

    def __post_init__(self) -> None:
        if self.weights is not None:
            # The number of users is known here only if the scheme lists each user's streams.
            users = len(self.weights) if isinstance(self.streams, int) else len(self.streams)
            relative_weights(self.weights, users)
        # A subclass with its own `design` may have a use for a precoder or an allocator.
        if type(self).design.__module__.startswith("misolink_schemes."):
            for name in ("precoder", "powers", "allocator"):
                if getattr(self, name) is not None:
                    raise ml.InputError(
                        f"{type(self).__name__} optimises its beams and powers, so its {name} "
                        "would have no effect; to use it, set design = misolink.Scheme.design"
                    )
        super().__post_init__()

    def tuned(
        self, context: ml.Context, starts: Sequence[ml.Design], rivals: Sequence[ml.Design] = ()
    ) -> ml.Design:
        """Run `misolink.tune` with this scheme's options, and return the best design."""
        return ml.tune(
            context,
            starts,
            rivals=rivals,
            weights=self.weights,
            objective=self.objective,
            frames=self.frames,
            min_rates=self.min_rates,
        )
