"""What does slow fading cost? Throughput when a codeword sees 1, 4 or 200 independent fades.

Codewords of the 5G LDPC code have 200 symbols. Each stream's modulation and code rate are chosen
from the statistics, so a deep fade loses the word.
"""

from matplotlib import pyplot

import misolink as ml
from misolink_schemes import RSMA, SAMAT, SBF


def main(
    out="out/figure_slow_fading", frames=100_000, snr_db="0:10:40", fades=(1, 4, 200), workers=2
):
    channel = ml.ExponentialChannel(4, (0.95, 0.9), (0.3, 1.1))
    code = ml.LdpcCode(symbols=200)
    results = ml.Simulator(channel, [SBF(), SAMAT(), RSMA()], seed=1, code=code).run(
        snr_db,
        frames,
        modulation="adaptive",
        sweep={"code.fades": fades},
        trace_frames=0,
        out=f"{out}.h5",
        force=True,
        workers=workers,
    )
    print(results.side_by_side("throughput"))
    figure, panels = pyplot.subplots(
        1, len(fades), sharey=True, figsize=(10, 3.8), layout="constrained"
    )
    for axes, count in zip(panels, fades, strict=True):
        results.select(fades=count).plot("throughput", ax=axes)
        axes.set_title(f"Fades per codeword: {count}")
        axes.label_outer()
        axes.get_legend().set_loc("upper left")
    ml.plots.save(figure, out)
    return results


if __name__ == "__main__":
    main()
