"""What a real code carries: throughput with the 5G LDPC code, beside the Shannon rates."""

import misolink as ml
from misolink_schemes import RSMA, SAMAT, SBF, VMAT


def main(out="out/figure_throughput", frames=16_000, geometries=8, workers=2, snr_db="0:5:40"):
    channel = ml.RayleighChannel.exponential(4, (0.95, 0.9), phase="grid", geometries=geometries)
    schemes = [SBF(), VMAT(), SAMAT(), RSMA()]
    code = ml.LdpcCode(symbols=min(500, frames))
    simulator = ml.Simulator(channel, schemes, seed=1, code=code)
    results = simulator.run(
        snr_db,
        frames,
        modulation="adaptive",
        trace_frames=0,
        out=f"{out}.h5",
        force=True,
        workers=workers,
    )
    figure, axes = ml.plots.figure("SNR (dB)", "Throughput (bit/s/Hz)")
    for label in dict.fromkeys(point.scheme for point in results):
        own = results[label]
        carried, shannon = own.throughput, own.sum_rate
        (line,) = axes.plot(own.snr_db, carried, linestyle="-", label=label)
        look = {"color": line.get_color(), "marker": line.get_marker(), "markerfacecolor": "none"}
        axes.plot(own.snr_db, shannon, linestyle=":", linewidth=1, markersize=2.5, **look)
        print(f"{label}: {carried.round(2)} of {shannon.round(2)}")
    axes.plot([], [], color="0.4", linestyle=":", marker="", label="with Gaussian inputs")
    axes.set_ylim(0)
    axes.legend(fontsize="small", handlelength=3)
    ml.plots.save(figure, out)


if __name__ == "__main__":
    main()
