"""The three-user, two-antenna scheme of Maddah-Ali and Tse: 12 symbols in 8 slots."""

import numpy as np

import misolink as ml


class ThreeUserMAT(ml.Scheme):
    slots = 8
    streams = (4, 4, 4)

    def transmit(self, frame):
        a, b, c = frame.symbols
        pairs = [(0, a[:2], 1, b[:2]), (0, a[2:], 2, c[:2]), (1, b[2:], 2, c[2:])]
        overheard = []
        for slot, (i, s_i, j, s_j) in enumerate(pairs):
            yield s_i + s_j
            overheard.append([frame.heard(i, slot, s_j), frame.heard(j, slot, s_i)])
        yield from overheard  # both users of a pair want both signals
        thirds = [frame.heard(user, slot) for user, slot in ((2, 3), (1, 4), (0, 5))]
        for row in (1, 2):  # each user knows one of the three, and needs the other two
            weights = np.exp(2j * np.pi * row * np.arange(3) / 3)
            yield frame.antenna(0) * (weights @ thirds)


def main(frames=20_000):
    channel = ml.RayleighChannel([np.eye(2)] * 3)
    results = ml.Simulator(channel, ThreeUserMAT(), seed=1).run("0:20:100", frames)
    slope = (results.sum_rate[-1] - results.sum_rate[-2]) / np.log2(100)
    print(results, f"High-SNR slope: {slope:.3f}", sep="\n")
    return slope


if __name__ == "__main__":
    main()
