"""SBF with the weakest against the generalized eigenvector, for M = 2 and 4."""

import misolink as ml
from misolink_schemes import SBF


def main(out="out/figure_sbf_precoders", frames=20_000, geometries=8):
    channel = ml.RayleighChannel.exponential(2, (0.95, 0.9), phase="grid", geometries=geometries)
    simulator = ml.Simulator(channel, [SBF("we"), SBF("ge")], seed=1)
    results = simulator.run(
        "0:5:40", frames, sweep={"antennas": [2, 4]}, trace_frames=0, out=f"{out}.h5", force=True
    )
    print(results)
    ml.plots.save(results.plot(), out)


if __name__ == "__main__":
    main()
