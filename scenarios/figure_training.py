"""How many pilots are best, and do the gains of delayed CSIT survive training? Sum rate at 30 dB.

A block's length enters the rate only through the factor 1 - pilots / block. So one run with the
longest block serves them all. Thin lines mark the rates of receivers that know the channel.
"""

import numpy as np
from matplotlib import pyplot

import misolink as ml
from misolink_schemes import RSMA, SAMAT, SBF, Digital

BLOCKS = (20, 100, 1000)


def main(
    out="out/figure_training",
    frames=20_000,
    geometries=4,
    pilots=(4, 6, 8, 16, 24, 48),
    workers=2,
):
    channel = ml.ExponentialChannel(4, (0.95, 0.9), phase="grid", geometries=geometries)
    schemes = [SBF(), SAMAT(), RSMA(), Digital()]
    exact = ml.Simulator(channel, schemes, seed=1).run(30, frames, workers=workers)
    simulator = ml.Simulator(channel, schemes, seed=1, receiver_csi=ml.Pilots(4, max(BLOCKS)))
    sweep, pilots = {"receiver_csi.symbols": pilots}, np.array(pilots)
    results = simulator.run(
        30, frames, sweep=sweep, trace_frames=0, out=f"{out}.h5", force=True, workers=workers
    )

    figure, panels = pyplot.subplots(1, 3, sharey=True, figsize=(10, 3.8), layout="constrained")
    best = {}  # the sum rate at each phase gap, by scheme and block
    for known, marker in zip(exact, "os^D", strict=True):
        per_data_symbol = results[known.scheme].sum_rate / (1 - pilots / max(BLOCKS))
        print(f"{known.scheme}: {known.sum_rate:.2f} with exact receiver CSI")
        for axes, block in zip(panels, BLOCKS, strict=True):
            fitting = pilots[pilots < block]
            rates = per_data_symbol[pilots < block] * (1 - fitting / block)
            (line,) = axes.plot(fitting, rates, marker=marker, fillstyle="none", label=known.scheme)
            axes.axhline(known.sum_rate, color=line.get_color(), linewidth=0.6)
            chosen = results.point(known.scheme, symbols=fitting[rates.argmax()])
            by_gap = chosen.geometry_rates.sum(axis=1)
            best[known.scheme, block] = by_gap * rates.max() / chosen.sum_rate
            print(f"  block {block}: {rates.max():.2f} with {fitting[rates.argmax()]} pilots")
    for scheme, baseline in ("SAMAT", "SBF"), ("Digital", "RSMA"):
        print(f"{scheme} - {baseline}, each with its best number of pilots:")
        for block in BLOCKS:
            lead = best[scheme, block] - best[baseline, block]
            print(f"  block {block}: {lead.mean():.2f}, and by phase gap {lead.round(2)}")

    for axes, block in zip(panels, BLOCKS, strict=True):
        axes.set(title=f"Blocks of {block:,} symbols", xlabel="Pilot symbols per block")
        axes.grid(color="0.9")
        axes.set_xscale("log", base=2)
        axes.set_xticks(pilots[pilots < block], pilots[pilots < block])
    panels[-1].plot([], [], "-", color="0.4", linewidth=0.6, label="exact receiver CSI")
    panels[-1].legend(title="Receiver CSI from pilots", title_fontsize="small", fontsize="small")
    panels[0].set(ylim=0, ylabel="Sum rate (bit/s/Hz)")
    ml.plots.save(figure, out)
    return exact, best


if __name__ == "__main__":
    main()
