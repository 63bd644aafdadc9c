"""Alamouti's space-time block code."""

from collections.abc import Iterator

import attrs

import misolink as ml


class Alamouti(ml.Scheme):
    """Alamouti's space-time block code, sent from the first two antennas.

    The symbols a and b take two slots: x1 = (a, b) and x2 = (-b*, a*). The code needs no CSIT.
    Several users take turns, with two neighbouring slots each. The code is orthogonal only if the
    channel stays the same over both slots, as with `coherence_slots = 2`. On other channels a run
    gives a warning.

    Source: Alamouti, "A simple transmit diversity technique for wireless communications", 1998.

    >>> channel = ml.ExponentialChannel(2, 0, users=1, coherence_slots=2)
    >>> ml.Simulator(channel, Alamouti(), seed=1).run(20).sum_rate.round(1)
    array([6.3])
    """

    __least_antennas__ = 2

    streams = 2

    def layout(self, users: int, antennas: int) -> ml.Layout:
        layout = super().layout(users, antennas)
        served_users = sum(count > 0 for count in layout.streams)
        slots = 2 * served_users
        return attrs.evolve(layout, slots=slots, slot_times=layout.slot_times or range(slots))

    def transmit(self, frame: ml.Frame) -> Iterator[object]:
        for a, b in filter(len, frame.symbols):
            yield frame.antenna(0) * a + frame.antenna(1) * b
            yield frame.antenna(1) * a.conj() - frame.antenna(0) * b.conj()
