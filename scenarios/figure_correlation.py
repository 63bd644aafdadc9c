"""Sum rate against |t| at 20 dB: M = 2, with the phases at least pi/2 apart."""

import math

import misolink as ml
from misolink_schemes import AMAT, SAMAT, SBF


def main(
    out="out/figure_correlation",
    frames=20_000,
    geometries=8,
    workers=2,
    correlations=(0, 0.2, 0.4, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 0.98, 1),
):
    channel = ml.RayleighChannel.exponential(
        2, 0, phase="grid", geometries=geometries, min_phase_gap=math.pi / 2
    )
    schemes = [
        SBF("we", label="SBF (we)"),
        AMAT(allocator="bound", receiver="cancel"),
        SAMAT("we", receiver="align", label="SAMAT, align"),
        SAMAT("we", label="SAMAT, MMSE-SIC"),
    ]
    sweep = {"correlation": correlations}
    simulator = ml.Simulator(channel, schemes, seed=1)
    results = simulator.run(
        20, frames, sweep=sweep, trace_frames=0, out=f"{out}.h5", force=True, workers=workers
    )
    print(results)
    ml.plots.save(results.plot(), out)


if __name__ == "__main__":
    main()
