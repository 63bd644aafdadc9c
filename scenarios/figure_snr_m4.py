"""Sum rate against SNR at M = 4: SAMAT and all its baselines."""

import misolink as ml
from misolink_schemes import AMAT, SAMAT, SBF, TDMA, VMAT


def main(out="out/figure_snr_m4", frames=20_000, geometries=8, workers=2, snr_db="0:5:40"):
    channel = ml.RayleighChannel.exponential(4, (0.95, 0.9), phase="grid", geometries=geometries)
    schemes = [
        SBF(label="SBF (ge)"),
        AMAT("org", allocator="bound", receiver="cancel"),
        AMAT("opt", allocator="bound", receiver="cancel"),
        VMAT(label="VMAT (reconstructed)"),
        SAMAT(receiver="align", label="SAMAT, align"),
        SAMAT(label="SAMAT, MMSE-SIC"),
        SAMAT(allocator="closed-form", label="SAMAT, closed form"),
        TDMA(),
    ]
    simulator = ml.Simulator(channel, schemes, seed=1)
    results = simulator.run(
        snr_db, frames, trace_frames=0, out=f"{out}.h5", force=True, workers=workers
    )
    print(results)
    figure = results.plot()
    figure.axes[0].set_ylim(0, 20)  # room for the legend
    ml.plots.save(figure, out)


if __name__ == "__main__":
    main()
