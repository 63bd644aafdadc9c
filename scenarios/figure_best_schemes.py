"""The paper's schemes beside the optimised ones, and the bound that no feedback can pass."""

import numpy as np

import misolink as ml
from misolink_schemes import AMAT, RSMA, RSZF, SAMAT, SBF, VMAT, Digital, Joint, theory


def main(out="out/figure_best_schemes", frames=20_000, geometries=8, workers=2, snr_db="0:5:40"):
    channel = ml.RayleighChannel.exponential(4, (0.95, 0.9), phase="grid", geometries=geometries)
    schemes = [SBF(), AMAT(), VMAT(), SAMAT(), Joint(), RSMA(), Digital(), RSZF(label="RS-ZF")]
    simulator = ml.Simulator(channel, schemes, seed=1, current_csit=ml.NoisyFeedback(alpha=0.5))
    results = simulator.run(
        snr_db, frames, trace_frames=0, out=f"{out}.h5", force=True, workers=workers
    )
    print(results.side_by_side())

    levels, rng = results["SBF"].snr_db, np.random.default_rng(0)
    each = [channel.geometry(index, rng).covariances() for index in range(geometries)]
    bound = [np.mean([theory.cooperative_bound(r, 10 ** (x / 10)) for r in each]) for x in levels]
    print("Users that cooperate:", np.round(bound, 2))
    figure, axes = ml.plots.figure("SNR (dB)", "Sum rate (bit/s/Hz)")
    axes.plot(levels, bound, ":", color="0.3", marker="", label="Bound: users that cooperate")
    results.plot(ax=axes)
    ml.plots.save(figure, out)


if __name__ == "__main__":
    main()
