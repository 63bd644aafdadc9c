"""Sum rates that no scheme with statistical and delayed CSIT can pass, for any number of users."""

import numpy as np

import misolink as ml
from misolink_schemes.beams.subspaces import Covariances, joint_range
from misolink_schemes.common import Array


def cooperative_bound(
    covariances: Covariances, budget: float, *, frames: int = 20_000, seed: int = 0
) -> float:
    """The sum rate of users that cooperate: the largest E log2 det(I + H^H Q H) with Tr Q = P.

    H holds the channels h_k ~ CN(0, R_k) as columns. No delayed feedback can pass it if the slots
    fade independently. Current CSIT can, and so can a line of sight. The mean is taken over a
    seeded sample, and is good to about 0.01 bit at the default size.

    Args:
        covariances: R_k, shape (users, antennas, antennas).
        budget: P, linear and relative to the noise.
        frames, seed: of the sample.

    >>> covariances = ml.ExponentialChannel(4, (0.95, 0.9), (0.3, 2.4)).covariances()
    >>> round(cooperative_bound(covariances, 100), 1)
    13.4
    """
    from scipy.optimize import minimize

    matrices = ml.RayleighChannel(covariances).covariances()
    amplitude = np.sqrt(ml.options.number(budget, "budget", 0))
    rng = np.random.default_rng(ml.options.whole(seed, "seed", 0))
    basis = joint_range(matrices)[0]
    channels = amplitude * matched_channels(
        basis.conj().T @ matrices @ basis, ml.options.whole(frames, "frames", 1000, 1e7), rng
    )
    # Q = V V^H / Tr(V V^H). The rate is concave in Q, so a square V meets no false maximum.
    start = np.eye(basis.shape[1], dtype=complex)
    scale = min(_log_det(channels, start)[0], 1)  # at low SNR the rates are tiny
    if scale <= 0:
        return 0.0

    def loss(flat: Array) -> tuple[float, Array]:
        nats, slope = _log_det(channels, flat.view(complex).reshape(start.shape))
        return -nats / scale, slope.view(float).ravel() / -scale

    options = {"maxiter": 200, "ftol": 1e-7, "gtol": 1e-7}
    found = minimize(loss, start.view(float).ravel(), jac=True, method="L-BFGS-B", options=options)
    return float(-found.fun * scale / np.log(2))


def iid_bound(covariances: Covariances, budget: float) -> float:
    """The outer bound on the sum rate with delayed CSIT in i.i.d. Rayleigh fading.

    It is K / (1 + 1/2 + ... + 1/K) E log2(1 + P norm(h)^2 / M). For K = M = 2 this is the bound of
    Vahid, Maddah-Ali and Avestimehr. With more users than antennas it holds, but is loose.

    Args:
        covariances: one multiple of the identity for all users, shape (users, antennas, antennas).
        budget: P, linear and relative to the noise.

    >>> round(iid_bound([np.eye(2)] * 2, 1000), 2)
    12.77
    """
    matrices = ml.RayleighChannel(covariances).covariances()
    (users, antennas, _), gain = matrices.shape, matrices[0, 0, 0].real
    if abs(matrices - gain * np.eye(antennas)).max() > 1e-9 * gain:
        raise ml.InputError(
            "iid_bound needs uncorrelated antennas and users of one gain; "
            "cooperative_bound takes any covariances"
        )
    snr = gain * ml.options.number(budget, "budget", 0) / antennas
    # E ln(1 + X) is the integral of exp(-t) (1 - E exp(-t X)) over ln t, smooth at every SNR.
    step = 0.2
    t = np.exp(np.arange(-40 - np.log1p(snr * antennas), 4, step))
    nats = step * np.sum(np.exp(-t) * -np.expm1(-antennas * np.log1p(snr * t)))
    return float(users / np.sum(1 / np.arange(1, users + 1)) * nats / np.log(2))


def matched_channels(covariances: Array, frames: int, rng: np.random.Generator) -> Array:
    """Channels (frames, users, antennas), adjusted so that their sample covariances are exact."""
    channels = []
    for covariance in covariances:
        gains, modes = np.linalg.eigh(covariance)
        heard = gains > 1e-14 * gains[-1]
        draws = rng.standard_normal((frames, heard.sum(), 2)) @ [1, 1j]
        white = np.linalg.qr(draws)[0] * np.sqrt(frames)
        channels.append(white @ (modes[:, heard] * np.sqrt(gains[heard])).T)
    return np.stack(channels, axis=1)


def _log_det(channels: Array, root: Array) -> tuple[float, Array]:
    """The mean of ln det(I + H^H Q H), and its gradient by the real and imaginary parts of V."""
    frames, users, antennas = channels.shape
    rows, size = channels.reshape(-1, antennas), np.linalg.norm(root)
    unit = root / size
    heard = (rows @ unit.conj()).reshape(channels.shape)  # (V^H H)^T
    received = np.eye(users) + heard @ heard.conj().swapaxes(1, 2)
    nats = np.linalg.slogdet(received)[1].mean()
    slope = rows.T @ np.linalg.solve(received, heard).reshape(rows.shape).conj() * (2 / frames)
    return float(nats), (slope - np.vdot(unit, slope).real * unit) / size
