"""What rate does a user get, wherever it stands? Four users, dropped at random in a sector.

The base station has eight antennas. The SNR is 10 dB at the cell's edge, before shadowing.
"""

import numpy as np

import misolink as ml
from misolink_schemes import RZF, SBF, TDMA, WMMSE


def main(out="out/figure_cell", frames=200, geometries=1000, workers=2):
    cell = ml.CellChannel(antennas=8, users=4, geometries=geometries)
    schemes = [
        TDMA(label="TDMA (statistics only)"),
        SBF("slnr", label="SBF (statistics only)"),
        RZF(),
        WMMSE(),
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
