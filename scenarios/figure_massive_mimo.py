"""What do shared pilots cost a large array? MRT and RZF on estimates from uplink pilots.

Eight users send their pilots at 0 dB, and the downlink SNR is 10 dB. With four pilots, each is
shared by two users. Neighbouring antennas have a correlation of 0.5, with a phase for each user.
"""

import numpy as np
from matplotlib import pyplot

import misolink as ml

USERS = 8
TITLES = {8: "A pilot for each user", 4: "Two users on each pilot"}


def main(out="out/figure_massive_mimo", frames=1000, antennas=(16, 32, 64, 128, 256), workers=2):
    phases = np.linspace(0, 2 * np.pi, USERS, endpoint=False)
    channel = ml.ExponentialChannel(antennas[0], correlation=0.5, phase=phases)
    uplink = ml.UplinkPilots(symbols=USERS, snr_db=0)
    results = ml.Simulator(channel, ["mrt", "rzf"], current_csit=uplink, seed=1).run(
        10,
        frames,
        metrics="hardening",
        sweep={"current_csit.symbols": list(TITLES), "antennas": antennas},
        trace_frames=0,
        out=f"{out}.h5",
        force=True,
        workers=workers,
    )
    figure, panels = pyplot.subplots(1, 2, sharey=True, figsize=(9, 3.8), layout="constrained")
    for axes, (pilots, title) in zip(panels, TITLES.items(), strict=True):
        for scheme, marker in ("RZF", "s"), ("MRT", "o"):
            points = results.select(scheme, symbols=pilots)
            bounds = np.array([point.metric("hardening").value.sum() for point in points])
            print(f"{scheme}, {pilots} pilots: {points.sum_rate.round(1)}, bound {bounds.round(1)}")
            (line,) = axes.plot(antennas, points.sum_rate, marker=marker, label=scheme)
            label = f"{scheme}, hardening bound"
            axes.plot(antennas, bounds, "--", color=line.get_color(), label=label)
        axes.set(title=title, xlabel="Antennas")
        axes.set_xscale("log", base=2)
        axes.set_xticks(antennas, antennas)
        axes.grid(color="0.9")
    panels[0].set(ylim=0, ylabel="Sum rate (bit/s/Hz)")
    panels[1].legend(loc="upper left")
    ml.plots.save(figure, out)
    return results


if __name__ == "__main__":
    main()
