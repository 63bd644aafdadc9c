"""What does fairness cost in a cell? A scheduler serves one of four users in each frame.

The base station has eight antennas. The SNR is 10 dB at the cell's edge, before shadowing.
"""

import numpy as np

import misolink as ml


class Scheduler(ml.Scheme):
    """Serves the user with the largest weighted rate, by maximum ratio transmission."""

    delay = 0

    def transmit(self, frame):
        h = np.array([frame.channel(user, 0) for user in range(len(frame.symbols))])
        norms = np.linalg.norm(h, axis=1)
        rates = np.log2(1 + frame.budget * norms**2)
        best = (frame.weights[:, None] * rates).argmax(axis=0)
        yield sum((best == k) * h[k] / norms[k] * s for k, s in enumerate(frame.symbols))


def main(out="out/figure_fairness", frames=4000, geometries=200, workers=2):
    cell = ml.CellChannel(antennas=8, users=4, geometries=geometries)
    schemes = [
        Scheduler(label="Sum rate"),
        ml.Optimized(
            Scheduler(), objective="proportional-fair", free="weights", label="Proportional fair"
        ),
        ml.Optimized(Scheduler(), objective="max-min", free="weights", label="Max-min"),
    ]
    results = ml.Simulator(cell, schemes, seed=1).run(
        10, frames, trace_frames=0, out=f"{out}.h5", force=True, workers=workers
    )
    for point in results:
        edge, median = np.percentile(point.geometry_rates, [5, 50])
        mean = point.geometry_rates.mean()
        print(f"{point.scheme}: 5th percentile {edge:.2f}, median {median:.2f}, mean {mean:.2f}")
    ml.plots.save(results.plot("cdf"), out)
    return results


if __name__ == "__main__":
    main()
