"""MAT, the original scheme of Maddah-Ali and Tse for delayed CSIT."""

import misolink as ml
from misolink_schemes.vmat import VMAT


class MAT(VMAT):
    """Maddah-Ali and Tse's scheme, which serves each user, then resends the overheard sum.

    It is the frame of `VMAT` without beamforming: the symbols leave from the first two antennas.

    >>> channel = ml.ExponentialChannel(4, (0.95, 0.9), (0.3, 2.4))
    >>> simulator = ml.Simulator(channel, MAT(), seed=1)
    >>> simulator.run(20, 2000, progress=False).sum_rate.round(1)
    array([6.1])
    """

    precoder: ml.Spec[ml.Precoder] | None = ml.option(default="org", init=False)
