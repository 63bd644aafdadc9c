"""Rate-splitting multiple access, designed from the channel statistics alone."""

import copy
from collections.abc import Iterator, Sequence
from itertools import chain

import attrs
import numpy as np

import misolink as ml
from misolink_schemes.beams.precoders import slnr_beams
from misolink_schemes.tuned import Tuned


def _parse_groups(given: object, name: str) -> tuple[tuple[int, ...], ...]:
    """Parse the option `groups` into tuples of user indices, and refuse groups that overlap."""
    entries = given.replace(",", " ").split() if isinstance(given, str) else given
    if not isinstance(entries, Sequence | np.ndarray):
        raise ml.InputError(f'{name} must list the users of each group, as in ["AB", "CD"]')
    groups = tuple(ml.Common(users).users for users in entries)
    members = list(chain.from_iterable(groups))
    if len(set(members)) < len(members):
        raise ml.InputError(f"{name} must not overlap, but {given!r} has a user in two of them")
    return groups


class RSMA(Tuned):
    """Rate-splitting multiple access, with beams and powers optimised on the statistics.

    It sends x = w_c s_c + the sum of w_k s_k. Every user decodes the common stream s_c first, and
    then its own s_k. It serves any number of users, and reads no feedback. For the principle, see
    Mao, Clerckx and Li, "Rate-splitting multiple access for downlink communication systems", 2018.

    Args:
        weights, objective, frames, min_rates: as in `misolink.Optimized`.
        groups: sets of users, such as ["AB", "CD"]. Each gets a second common stream, which its
            users decode after s_c (hierarchical rate splitting). The design is never worse than
            without groups.

    >>> channel = ml.ExponentialChannel(4, (0.95, 0.9), (0.3, 1.1))
    >>> point = ml.Simulator(channel, RSMA(), seed=1).run(30)[0]
    >>> round(point.sum_rate), bool(point.common_rate > 4)
    (12, True)
    """

    groups: Sequence[str | Sequence[int]] | None = ml.option(
        _parse_groups, default=None, kw_only=True
    )

    common_streams = 1
    beams_per_user = 1

    def layout(self, users: int, antennas: int) -> ml.Layout:
        layout = super().layout(users, antennas)
        if not self.groups:
            return layout
        outer = layout.commons or [ml.Common(range(users))] * layout.common_streams
        inner = [ml.Common(group) for group in self.groups]
        commons = (*outer, *inner)
        layered = attrs.evolve(layout, common_streams=len(commons), commons=commons)
        group_streams = layered.stream_names[len(layout.stream_names) :]
        return attrs.evolve(layered, power_names=layout.power_names + group_streams)

    def transmit(self, frame: ml.Frame) -> Iterator[object]:
        private = sum(beam @ s for beam, s in zip(frame.beams, frame.symbols, strict=True))
        yield private + frame.common_beams @ frame.common

    def design(self, context: ml.Context) -> ml.Design:
        beams = slnr_beams(context.covariances, context.budget / context.users)[..., None]
        names = context.layout.stream_names
        # The search starts with the private streams on, or with all streams if none is private.
        streams_on = names[: context.layout.common.start] or names
        starts = [ml.Design(beams, np.isin(context.layout.power_names, streams_on))]
        if self.groups:
            starts.insert(0, self._start_without_groups(context, len(self.groups)))
        return self.tuned(context, starts)

    def _start_without_groups(self, context: ml.Context, groups: int) -> ml.Design:
        """Optimise the scheme without groups, and add the groups' streams with no power."""
        ungrouped = copy.copy(self)
        object.__setattr__(ungrouped, "groups", None)
        design = context.design_of(ungrouped)
        assert design.common_beams is not None
        common_beams = np.hstack([design.common_beams, context.common_beams[:, -groups:]])
        powers = np.concatenate([design.powers, np.zeros(groups)])
        return ml.Design(design.beams, powers, common_beams=common_beams)
