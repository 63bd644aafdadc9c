"""NOMA, rate splitting and linear precoding for four users in two groups, with inexact CSIT.

A and B overlap in angle, and so do C and D. The schemes that use current CSIT get an estimate
whose error has a tenth of the channel's power. The others know only the covariances.
"""

import numpy as np
from matplotlib import pyplot

import misolink as ml
from misolink_schemes import NOMA, RSMA, RSWMMSE, RZF, WMMSE, ZF, theory


def on_statistics(objective):
    return [
        NOMA(objective=objective, label="NOMA (statistics only)"),
        RSMA(objective=objective, label="RSMA, one layer (statistics only)"),
        RSMA(objective=objective, groups=["AB", "CD"], label="RSMA, two layers (statistics only)"),
    ]


def main(out="out/figure_multiple_access", frames=2000, snr_db="0:10:40", workers=2):
    channel = ml.OneRingChannel(4, angle_deg=(-30, -20, 20, 30), spread_deg=20)
    schemes = [*on_statistics("sum"), ZF(), RZF(), WMMSE(), RSWMMSE(label="RS-WMMSE")]
    simulator = ml.Simulator(channel, schemes, seed=1, current_csit=ml.NoisyFeedback(error=0.1))
    results = simulator.run(
        snr_db, frames, trace_frames=0, out=f"{out}.h5", force=True, workers=workers
    )
    simulator = ml.Simulator(channel, on_statistics("max-min"), seed=1)
    fair = simulator.run(snr_db, 10 * frames, workers=workers)
    levels = results["ZF"].snr_db
    bound = [theory.dirty_paper_bound(channel.covariances(), 10 ** (x / 10)) for x in levels]
    print(results.side_by_side(), f"Dirty-paper bound: {np.round(bound, 2)}", sep="\n")
    print("\nWith equal rates for all users:", fair.side_by_side(), sep="\n")

    figure = pyplot.figure(figsize=(10, 5), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    left.plot(levels, bound, ":", color="0.3", marker="", label="Dirty-paper bound (perfect CSIT)")
    results.plot(ax=left)
    fair.plot(ax=right)
    left.set_title("Designed for the sum rate")
    right.set_title("Designed for equal rates (max-min)")
    ml.plots.save(figure, out)
    return results, fair, bound


if __name__ == "__main__":
    main()
