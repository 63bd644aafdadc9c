"""Rate splitting on statistics alone."""

import copy
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

import misolink as ml
from misolink_schemes.beams.precoders import slnr_beams
from misolink_schemes.tuned import Tuned


def _groups(given: object, name: str) -> tuple[tuple[int, ...], ...]:
    listed = given.replace(",", " ").split() if isinstance(given, str) else given
    if not isinstance(listed, Sequence | np.ndarray):
        raise ml.InputError(f'{name} must list the users of each group, as in ["AB", "CD"]')
    groups = tuple(ml.Common(users).users for users in listed)
    if len({user for group in groups for user in group}) < sum(map(len, groups)):
        raise ml.InputError(f"{name} must not overlap, but {given!r} has a user in two of them")
    return groups


class RSMA(Tuned):
    """Rate-splitting multiple access, optimised on statistics: x = w_c s_c + the sum of w_k s_k.

    Every user decodes s_c first, and then its own s_k. It serves any number of users, and reads
    no feedback.

    Args:
        weights, objective, frames, min_rates: as in `misolink.Optimized`.
        groups: such as ["AB", "CD"]. Each gets a second common stream, which its users decode after
            s_c (hierarchical rate splitting). The design is never worse than without groups.

    >>> channel = ml.ExponentialChannel(4, (0.95, 0.9), (0.3, 1.1))
    >>> point = ml.Simulator(channel, RSMA(), seed=1).run(30)[0]
    >>> round(point.sum_rate), bool(point.common_rate > 4)
    (12, True)
    """

    groups: Sequence[str | Sequence[int]] | None = ml.option(_groups, default=None, kw_only=True)

    common_streams = 1
    beams_per_user = 1

    def layout(self, users: int, antennas: int) -> ml.Layout:
        layout = super().layout(users, antennas)
        if not self.groups:
            return layout
        outer = layout.commons or [ml.Common(range(users))] * layout.common_streams
        commons = (*outer, *map(ml.Common, self.groups))
        layered = attrs.evolve(layout, common_streams=len(commons), commons=commons)
        added = layered.stream_names[len(layout.stream_names) :]
        return attrs.evolve(layered, power_names=layout.power_names + added)

    def transmit(self, frame: ml.Frame) -> Iterator[object]:
        private = sum(beam @ s for beam, s in zip(frame.beams, frame.symbols, strict=True))
        yield private + frame.common_beams @ frame.common

    def design(self, context: ml.Context) -> ml.Design:
        beams = slnr_beams(context.covariances, context.budget / context.users)[..., None]
        names = context.layout.stream_names
        first = names[: context.layout.common.start] or names  # the private streams, if any
        starts = [ml.Design(beams, np.isin(context.layout.power_names, first))]
        if self.groups:
            ungrouped = copy.copy(self)
            object.__setattr__(ungrouped, "groups", None)
            one, added = context.design_of(ungrouped), len(self.groups)
            assert one.common_beams is not None
            common = np.hstack([one.common_beams, context.common_beams[:, -added:]])
            starts.insert(0, ml.Design(one.beams, [*one.powers, *[0] * added], common_beams=common))
        return self.tuned(context, starts)
