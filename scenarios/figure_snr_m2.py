"""Sum rate against SNR at M = 2, with the phases at least pi/2 apart, and zero-forcing above."""

import math

import misolink as ml
from misolink_schemes import AMAT, SAMAT, SBF, ZF


def main(out="out/figure_snr_m2", frames=20_000, geometries=8, workers=2, snr_db="0:5:40"):
    channel = ml.RayleighChannel.exponential(
        2, (0.95, 0.9), phase="grid", geometries=geometries, min_phase_gap=math.pi / 2
    )
    schemes = [
        SBF("we", label="SBF (we)"),
        AMAT(allocator="bound", receiver="cancel"),
        SAMAT("we", label="SAMAT (we)"),
        ZF(),
    ]
    simulator = ml.Simulator(channel, schemes, seed=1)
    results = simulator.run(
        snr_db, frames, trace_frames=0, out=f"{out}.h5", force=True, workers=workers
    )
    print(results)
    ml.plots.save(results.plot(), out)


if __name__ == "__main__":
    main()
