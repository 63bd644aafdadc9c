"""AMAT's precoders at M = 4, over random |t| and phases."""

import misolink as ml
from misolink_schemes import AMAT


def main(
    out="out/figure_amat_precoders_m4", frames=500, geometries=400, workers=2, snr_db="0:5:30"
):
    channel = ml.RayleighChannel.exponential(4, "random", "random", geometries=geometries)
    precoders = ("org", "we", "ge", "opt")
    schemes = [AMAT(precoder, allocator="bound", receiver="cancel") for precoder in precoders]
    simulator = ml.Simulator(channel, schemes, seed=1)
    results = simulator.run(
        snr_db, frames, trace_frames=0, out=f"{out}.h5", force=True, workers=workers
    )
    print(results)
    ml.plots.save(results.plot(), out)


if __name__ == "__main__":
    main()
