"""SAMAT's jobs as others would write them: plain NumPy, and Sionna's blocks."""

import numpy as np

OWN = ([0, 1, 2, 3], [4, 5, 6, 7])


def first_slot_and_extras(design):
    """The constant part of each slot's precoder, (3, antennas, 8), and the two relay gains."""
    (w, q), root = design.beams, np.sqrt(design.powers)
    fixed = np.zeros((3, len(w), 8), complex)
    fixed[0][:, [0, 1, 4, 5]] = np.column_stack([w[:, :2], q[:, :2]]) * root[:4]
    fixed[1][:, [2, 6]] = np.column_stack([w[:, 2], q[:, 2]]) * root[[5, 6]]
    fixed[2][:, [3, 7]] = np.column_stack([w[:, 2], q[:, 2]]) * root[[8, 9]]
    return fixed, root[4], root[7]


def _rates(rng, roots, precoders, shape):
    fixed, relay_a, relay_b = precoders
    white = rng.standard_normal((2, 3, *shape, roots.shape[-1], 2)).view(complex)[..., 0]
    rows = np.array([white[user] @ roots[user] for user in (0, 1)])  # h^H
    gains = np.stack([rows[:, slot] @ fixed[slot] for slot in range(3)], axis=-2)
    gains[..., 1, 4:6] = relay_a * rows[:, 1, ..., :1] * gains[0, ..., 0, 4:6]
    gains[..., 2, 0:2] = relay_b * rows[:, 2, ..., :1] * gains[1, ..., 0, 0:2]
    total = 0
    for user in (0, 1):
        for sign, part in ((1, gains[user]), (-1, gains[user][..., OWN[1 - user]])):
            total += sign * np.linalg.slogdet(np.eye(3) + part @ part.conj().swapaxes(-1, -2))[1]
    return np.sum(total) / (3 * np.log(2))


def _roots(covariances):
    values, vectors = np.linalg.eigh(covariances)
    return vectors * np.sqrt(values)[:, None] @ vectors.conj().swapaxes(1, 2)


def slogdet_rate(covariances, design, frames, batch):
    """The sum rate, by batches, or with batch = 1 by a loop over frames."""
    rng, roots = np.random.default_rng(1), _roots(covariances / 2)
    precoders, shape = first_slot_and_extras(design), (batch,) * (batch > 1)
    return sum(_rates(rng, roots, precoders, shape) for _ in range(frames // batch)) / frames


def sionna_link(covariances, design):
    """A function from (frames, batch) to each stream's BER, or None if Sionna is not installed."""
    try:
        import torch
        from sionna import phy
    except ImportError:
        return None
    torch.set_num_threads(1)
    phy.config.precision, phy.config.seed = "double", 1
    fixed, relay_a, relay_b = first_slot_and_extras(design)
    fixed, noise = torch.tensor(fixed), torch.eye(3, dtype=torch.complex128)
    source, mapper = phy.mapping.BinarySource(), phy.mapping.Mapper("qam", 4)
    demapper, awgn = phy.mapping.Demapper("maxlog", "qam", 4, hard_out=True), phy.channel.AWGN()
    fading = [
        phy.channel.GenerateFlatFadingChannel(
            len(r), 3, phy.channel.KroneckerModel(torch.tensor(r))
        )
        for r in covariances
    ]

    def errors(batch):
        bits = source([batch, 8, 4])
        symbols = mapper(bits)
        rows = [generate(batch) for generate in fading]  # h^H of each slot
        gains = [torch.einsum("fsm,smj->fsj", row, fixed) for row in rows]
        heard_a, heard_b = gains[0][:, 0, 4:6].clone(), gains[1][:, 0, 0:2].clone()
        wrong = []
        for own, row, gain in zip(OWN, rows, gains, strict=True):
            gain[:, 1, 4:6] = relay_a * row[:, 1, :1] * heard_a
            gain[:, 2, 0:2] = relay_b * row[:, 2, :1] * heard_b
            y = awgn((gain @ symbols)[..., 0], 1.0)
            estimate, variance = phy.mimo.lmmse_equalizer(y, gain, noise, whiten_interference=False)
            decided = demapper(estimate[:, own], variance[:, own]).reshape(batch, 4, 4)
            wrong.append((decided != bits[:, own]).sum(dim=(0, 2)))
        return torch.cat(wrong)

    def ber(frames, batch):
        with torch.inference_mode():
            return sum(errors(batch) for _ in range(frames // batch)).numpy() / (4 * frames)

    return ber


def sionna_coded_link(covariances, design, symbols):
    """SBF with 16-QAM at rate 1/2, as a function from (words, batch) to each user's BLER.

    It has Sionna's defaults: single precision, and 20 flooding iterations. None without Sionna.
    """
    try:
        import torch
        from sionna import phy
    except ImportError:
        return None
    torch.set_num_threads(1)
    phy.config.precision, phy.config.seed = "single", 1
    precoder = torch.tensor(design.beams[..., 0].T * np.sqrt(design.powers), dtype=torch.complex64)
    encoder = phy.fec.ldpc.LDPC5GEncoder(2 * symbols, 4 * symbols, num_bits_per_symbol=4)
    decoder = phy.fec.ldpc.LDPC5GDecoder(encoder, num_iter=20)
    source, mapper = phy.mapping.BinarySource(), phy.mapping.Mapper("qam", 4)
    demapper, awgn = phy.mapping.Demapper("app", "qam", 4), phy.channel.AWGN()
    fading = [
        phy.channel.GenerateFlatFadingChannel(
            len(r), 1, phy.channel.KroneckerModel(torch.tensor(r, dtype=torch.complex64))
        )
        for r in covariances
    ]

    def errors(batch):
        bits = source([2, batch, 2 * symbols])
        sent = mapper(encoder(bits)).reshape(2, -1)
        llr = []
        for user, generate in enumerate(fading):
            gains = (generate(batch * symbols)[:, 0] @ precoder).T
            y = awgn((gains * sent).sum(dim=0), 1.0)
            variance = (1 + gains[1 - user].abs() ** 2) / gains[user].abs() ** 2
            llr.append(demapper(y / gains[user], variance).reshape(batch, -1))
        return (decoder(torch.stack(llr)) != bits).any(dim=-1).sum(dim=1)

    def bler(words, batch):
        with torch.inference_mode():
            return sum(errors(batch) for _ in range(words // batch)).numpy() / words

    return bler
