"""The scheme of Yang, Kobayashi, Gesbert and Yi, with the slope (4 + 2 alpha) / 3.

It zero-forces on current reports whose error is P^-alpha, and describes what still leaks once the
exact channel has been fed back.
"""

import numpy as np

import misolink as ml
from misolink_schemes import zero_forcing

A, B = 0, 1


class Yang(ml.Scheme):
    streams, common_streams, delay = (2, 2), 1, 0
    alpha = ml.option(ml.options.number, 0, 1, default=0.5)

    def transmit(self, frame):
        reports = [frame.channel(user, 0) for user in (A, B)]
        # With a vast regularisation, zero-forcing points at each user.
        nulls, towards = zero_forcing(reports), zero_forcing(reports, regularization=1e12)
        (a1, a2), (b1, b2) = frame.symbols
        u_a, u_b = nulls[A] * a1 + towards[B] * a2, nulls[B] * b1 + towards[A] * b2
        yield u_a + u_b + frame.common_beams @ frame.common
        frame.multicast(frame.heard(B, 0, u_a))
        frame.multicast(frame.heard(A, 0, u_b))

    def design(self, context):
        # The descriptions grow as fast as the common rate, so a factor keeps them below it.
        first = 0.1 * context.budget ** ((1 + 2 * self.alpha) / 3)
        private = [first, first * context.budget**-self.alpha] * 2
        no_beams = np.zeros((2, context.antennas, 0))
        return ml.Design(no_beams, [*private, context.budget - sum(private)])


def main(alpha=0.5, frames=20_000):
    noisy = ml.NoisyFeedback(alpha=alpha)
    simulator = ml.Simulator(
        ml.ExponentialChannel(2, 0), Yang(alpha=alpha), seed=1, current_csit=noisy
    )
    results = simulator.run("40:20:120", frames)
    slope = (results.sum_rate[-1] - results.sum_rate[-2]) / np.log2(100)
    print(results, f"High-SNR slope: {slope:.3f}; in theory {(4 + 2 * alpha) / 3:.3f}", sep="\n")
    return slope


if __name__ == "__main__":
    main()
