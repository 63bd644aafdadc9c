"""Two slots of `digital`, each with its own beams and powers, against the one that it has.

The slots can favour one user each, and the common streams of one can carry the descriptions of
the other.
"""

import misolink as ml
from misolink_schemes import Digital

A, B = 0, 1


class TimeShared(ml.Scheme):
    slots, streams, common_streams, precoder = 2, (4, 4), 4, "dominant"
    power_names = (
        *(f"{owner}{n}" for owner in ("A", "B", "common") for n in (1, 2, 3, 4)),
        *("fine_A0", "fine_B0", "fine_A1", "fine_B1"),
    )

    def transmit(self, frame):
        for slot, own in enumerate([slice(0, 2), slice(2, 4)]):
            u_a, u_b = (frame.beams[k][:, own] @ frame.symbols[k][own] for k in (A, B))
            yield u_a + u_b + frame.common_beams[:, own] @ frame.common[own]
            frame.multicast(frame.gain(f"fine_A{slot}") * frame.heard(B, slot, u_a))
            frame.multicast(frame.gain(f"fine_B{slot}") * frame.heard(A, slot, u_b))


def main(snr_db="0:10:40", frames=100_000, phase="grid", geometries=8, workers=2):
    channel = ml.ExponentialChannel(4, (0.95, 0.9), phase, geometries)
    schemes = [Digital(), ml.Optimized(TimeShared(), label="Two slots")]
    results = ml.Simulator(channel, schemes, seed=1).run(snr_db, frames, workers=workers)
    print(results.against("Digital").side_by_side())
    return results


if __name__ == "__main__":
    main()
