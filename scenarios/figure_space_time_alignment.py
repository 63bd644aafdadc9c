"""Lee and Heath's space-time interference alignment: three users, two antennas, slope 2."""

import numpy as np

import misolink as ml


class STIA(ml.Scheme):
    slots, streams, slot_times = 3, (2, 2, 2), (0, 4, 8)

    def transmit(self, frame):
        yield sum(frame.symbols)
        for slot in (1, 2):  # the two others overhear each user's symbols just as in slot 0
            h = np.conj([[frame.channel(k, t) for k in range(3)] for t in (slot, 0)])
            now, first = np.moveaxis(h[:, [[1, 2], [0, 2], [0, 1]]], -1, 1)  # the others' h^H
            beams = np.moveaxis(np.linalg.solve(now, first), 0, -1)  # user, antenna, stream, frame
            beams /= np.sqrt(np.sum(abs(beams) ** 2, axis=(0, 1, 2)) / 6)  # spend P in each frame
            yield sum(v @ s for v, s in zip(beams, frame.symbols, strict=True))


channel = ml.ExponentialChannel(2, 0, users=3, coherence_slots=3)
results = ml.Simulator(channel, [STIA(), "tdma"], seed=1).run("0:10:60", frames=20_000)
print(results, f"High-SNR slope: {results.slope('STIA'):.2f}", sep="\n")
ml.plots.save(results.plot(), "out/figure_space_time_alignment")
