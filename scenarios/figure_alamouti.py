"""Alamouti's code with QPSK: its BER against the closed form, and when the channel changes.

`time_correlation` is that between the code's two slots. The receiver is a linear MMSE detector,
which on a constant channel decides as Alamouti's combiner does.
"""

import warnings

import numpy as np

import misolink as ml
from misolink_schemes import Alamouti


def closed_form(snr_db, antennas):
    """The BER of QPSK in Rayleigh fading, with the power split over one or two antennas."""
    per_bit = 10 ** (snr_db / 10) / (2 * antennas)
    p = (1 - np.sqrt(per_bit / (1 + per_bit))) / 2
    return p if antennas == 1 else p**2 * (3 - 2 * p)


def main(out="out/figure_alamouti", frames=2_000_000, snr_db="0:5:30", workers=2):
    warnings.filterwarnings("ignore", "Alamouti: the channel changes")  # which is studied here
    channel = ml.ExponentialChannel(2, 0, users=1)
    results = ml.Simulator(channel, Alamouti(receiver="lmmse"), seed=1).run(
        snr_db,
        frames,
        modulation="qpsk",
        until_errors=5000,
        sweep={"time_correlation": [1, 0.99, 0.9, 0]},
        trace_frames=0,
        out=f"{out}.h5",
        force=True,
        workers=workers,
    )
    print(results)
    figure, axes = ml.plots.figure("SNR (dB)", "Bit error rate")
    levels = np.linspace(results.snr_db.min(), results.snr_db.max())
    for antennas, grey in ((1, "0.85"), (2, "0.65")):
        look = {"color": grey, "linewidth": 4, "linestyle": "-", "marker": ""}
        label = f"Closed form, diversity {antennas}"
        axes.plot(levels, closed_form(levels, antennas), label=label, **look)
    results.plot("ber", ax=axes)
    ml.plots.save(figure, out)
    return results


if __name__ == "__main__":
    main()
