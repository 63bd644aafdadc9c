"""Schemes as users write them, which several tests and the benchmarks share."""

import numpy as np

import misolink as ml
from misolink_schemes import NOMA

A, B = 0, 1


class Split(ml.Scheme):
    streams, common_streams, precoder = 1, 1, "slnr"

    def transmit(self, frame):
        private = sum(W @ s for W, s in zip(frame.beams, frame.symbols, strict=True))
        yield private + frame.common_beams @ frame.common


class Described(ml.Scheme):
    streams, common_streams, precoder = (2, 2), 1, "ge"
    power_names = ("A1", "A2", "B1", "B2", "common1", "fine_A", "fine_B")

    def transmit(self, frame):
        u_a, u_b = (W @ s for W, s in zip(frame.beams, frame.symbols, strict=True))
        yield u_a + u_b + frame.common_beams @ frame.common
        frame.multicast(frame.gain("fine_A") * frame.heard(B, 0, u_a))
        frame.multicast(frame.gain("fine_B") * frame.heard(A, 0, u_b))


class FreeRelays(ml.Scheme):
    """AMAT, with a third beam of each user for its relay."""

    slots, streams, beams_per_user, precoder = 3, (2, 2), 3, "ge"
    power_names = ("A1", "A2", "B1", "B2", "relay_A", "relay_B")

    def transmit(self, frame):
        W, Q = frame.beams
        u_a, u_b = W[:, :2] @ frame.symbols[A], Q[:, :2] @ frame.symbols[B]
        yield u_a + u_b
        yield frame.gain("relay_A") * Q[:, 2] * frame.heard(A, 0, u_b)
        yield frame.gain("relay_B") * W[:, 2] * frame.heard(B, 0, u_a)


class Rich(ml.Scheme):
    """Two slots, three users of whom one has no private stream, two common streams, a relay."""

    slots, streams, common_streams, precoder = 2, (2, 1, 0), 2, "random"

    def transmit(self, frame):
        (W, Q, V), (a, b, _), (c1, c2) = frame.beams, frame.symbols, frame.common
        yield W @ a + frame.common_beams[:, 0] * c1 + V[:, 0] * c2
        relay = V[:, 1] * frame.heard(B, 0, W @ a) / frame.path_gain**0.5
        yield Q[:, 0] * b[0] + relay + frame.common_beams[:, 1] * c2


def first_antenna(precoder):
    """The same private beams, with the common stream on antenna 0."""

    class FirstAntenna(precoder):
        def common_beams(self, context):
            return np.eye(context.antennas)[0]

    return FirstAntenna()


class TwoLayers(Split):
    common_streams = ("ABCD", "AB", "CD")


class Tangled(ml.Scheme):
    """Layers that overlap, one with an owner, over a plain slot and a conjugated one."""

    slots, streams, precoder = 2, (2, 1, 0), "random"
    common_streams = ("BC", "BC", ml.Common("ABC", owner="C"), "AB")

    def transmit(self, frame):
        (W, Q, V), (a, b, _), c = frame.beams, frame.symbols, frame.common
        yield W @ a + frame.common_beams @ c
        yield Q[:, 0] * b[0].conj() + V[:, 0] * c[1].conj() + V[:, 1] * a[0].conj()


class Scheduler(ml.Scheme):
    """Serves the user with the largest weighted rate, by maximum ratio transmission."""

    delay = 0

    def transmit(self, frame):
        h = np.array([frame.channel(user, 0) for user in range(len(frame.symbols))])
        norms = np.linalg.norm(h, axis=1)
        best = (frame.weights[:, None] * np.log2(1 + frame.budget * norms**2)).argmax(axis=0)
        yield sum((best == k) * h[k] / norms[k] * s for k, s in enumerate(frame.symbols))


class OneOrder(NOMA):
    """NOMA for three users that searches a single order, which is quicker than all six."""

    def _orders(self, context):
        return [(2, 0, 1)]
