"""The NR LDPC code, its interleaver and demapper, and the prediction of block errors."""

import hashlib
import pickle
from importlib import resources

import numpy as np
import pytest
from scipy.optimize import brentq

import misolink as ml
from misolink.arrays import complex_normal
from misolink.coding.bicm import Bicm
from misolink.coding.graph import Graph
from misolink.coding.ldpc import LdpcCode
from misolink.coding.mcs import McsTable
from misolink.coding.prediction import BlerPredictor
from misolink.errors import InputWarning

# From Sionna 2.2: the ones of each codeword, and the start of its SHA-256.
DIGESTS = {
    (100, 256): (118, "a2d961f4c621e18f"),
    (600, 1000): (457, "aa1b11d47bfc0ac2"),
    (1000, 2000): (935, "c86e710d4980c8e2"),
    (1800, 2000): (869, "834e3b8fca5ed713"),
    (4000, 6000): (2719, "3c56ba3074890e60"),
}
# Sionna's flooding decoder with 20 iterations, by Eb/N0 in dB; k = 1000, n = 2000, QPSK.
SIONNA_BLER = {1.0: 0.47, 1.25: 0.15, 1.5: 0.025, 1.75: 0.0022}


def messages(words, k, seed=1):
    return np.random.default_rng(seed).integers(2, size=(words, k), dtype=np.uint8)


def lost(entry, sinr, seed=2):
    """Whether each word is lost, given the SINR of each symbol."""
    sent = messages(len(sinr) // entry.symbols, entry.k, seed)
    noise = complex_normal(np.random.default_rng(seed + 1), len(sinr)) / np.sqrt(sinr)
    estimates = entry.qam.points[entry.labels(sent)] + noise
    return (entry.decode(entry.llr(estimates, sinr)) != sent).any(axis=1)


@pytest.mark.parametrize(("k", "n"), DIGESTS)
def test_codewords_match_the_reference(k, n):
    index = np.arange(k)
    word = LdpcCode(k=k, n=n).encode([(index * index // 7 + index // 3) % 2])
    assert (word.sum(), hashlib.sha256(word.tobytes()).hexdigest()[:16]) == DIGESTS[k, n]


@pytest.mark.parametrize("lifting_set", range(8))
@pytest.mark.parametrize("number", [1, 2])
def test_words_meet_every_check_of_the_standards_table(number, lifting_set):
    lines = resources.files("misolink.coding").joinpath("base_graphs.csv").read_text().splitlines()
    table = np.array([line.split(",") for line in lines[2:]], int)
    base = (2, 3, 5, 7, 9, 11, 13, 15)[lifting_set]
    sizes = [base * 2**j for j in range(8) if base * 2**j <= 384]
    # Graph 1 serves low rates only for long messages, so short ones send the core rows alone.
    for size in sizes[-2:]:
        k = (22 if number == 1 else 10) * size - 3
        n = 6 * k if number == 2 else 3 * k + 20 if k > 3824 else int(k / 0.68)
        graph = Graph(k, n)
        assert (graph.number, graph.lifting) == (number, size)
        blocks = graph.full_words(messages(3, k)).reshape(-1, size, 3).astype(int)
        sums = np.zeros((len(graph.layers), size, 3), int)
        for _, row, column, *shifts in table[table[:, 0] == number]:
            if row < len(sums):
                sums[row] += np.roll(blocks[column], -shifts[lifting_set], axis=0)
        assert not (sums % 2).any()
    assert len(sums) == (46 if number == 1 else 42)


@pytest.mark.parametrize(("ebn0_db", "theirs"), SIONNA_BLER.items())
def test_bler_is_no_worse_than_sionnas(ebn0_db, theirs):
    entry = Bicm(LdpcCode(), 2, 1000, 1000)
    assert lost(entry, np.full(500_000, 10 ** (ebn0_db / 10))).mean() <= theirs


def test_any_size_is_decoded_from_clean_bits_of_any_confidence():
    rng = np.random.default_rng(3)
    for k in np.geomspace(12, 8448, 25).astype(int):
        code = LdpcCode(k, int(k / rng.uniform(0.03 if k < 3840 else 0.26, 0.9)) + 1)
        sent = messages(3, k)
        llr = (1.0 - 2 * code.encode(sent)) * np.array([[8], [1e6], [np.inf]])
        np.testing.assert_array_equal(code.decode(llr), sent)


def test_a_word_is_decoded_alike_in_any_batch():
    code, rng = LdpcCode(200, 400), np.random.default_rng(4)
    llr = 2.4 * (1.0 - 2 * code.encode(messages(30, 200))) + rng.normal(0, 2.2, (30, 400))
    together = code.decode(llr)
    assert 0 < (together != messages(30, 200)).any(axis=1).mean() < 1
    np.testing.assert_array_equal(together, [code.decode(word) for word in llr])
    assert code.decode(llr[:0]).shape == (0, 200)
    assert pickle.loads(pickle.dumps(code)) == code


@pytest.mark.parametrize("bits", [2, 4, 6, 8])
def test_the_fast_demapper_is_exact(bits):
    qam, rng = ml.Qam(bits), np.random.default_rng(5)
    estimates, sinr = complex_normal(rng, 20_000), 10 ** rng.uniform(-5, 12, 20_000)
    sinr[:3] = 0
    exact, fast = qam.llr(estimates, sinr).T, qam.demap(estimates, sinr)
    np.testing.assert_allclose(fast.clip(-60, 60), exact.clip(-60, 60), atol=2e-3, rtol=1e-3)


@pytest.mark.parametrize("bits", [4, 6, 8])
def test_the_first_bits_take_the_strongest_places(bits):
    entry, sent = Bicm(LdpcCode(), bits, 400, 200), messages(40, 400)
    clean = entry.qam.points[entry.labels(sent)]
    llr = entry.llr(clean, np.full(len(clean), 2.0**bits / 4))
    np.testing.assert_array_equal(llr < 0, entry.code.encode(sent))
    assert (np.diff(abs(llr).reshape(40, bits // 2, -1).mean(axis=(0, 2))) < 0).all()


@pytest.mark.parametrize(("bits", "k"), [(2, 97), (4, 957), (8, 3113)])
def test_the_prediction_finds_the_waterfall_under_fading(bits, k):
    entry, gains = Bicm(LdpcCode(), bits, k, 500), np.random.default_rng(6).exponential(size=30_000)

    def success(db):
        predictor = BlerPredictor(gains * 10 ** (db / 10), sent=np.ones(1), words=None, fades=500)
        return predictor.success(entry)[0]

    half_db = brentq(lambda db: success(db) - 0.5, -20, 40)
    below, above = (lost(entry, gains * 10 ** ((half_db + db) / 10)).mean() for db in (-0.3, 0.3))
    assert above < 0.5 < below


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: LdpcCode(9000, 12_000), "12 to 8448 bits, not k = 9000. Use a shorter"),
        (lambda: LdpcCode(4000, 20_000), "12 to 3840 bits"),
        (lambda: LdpcCode(990, 1000), "rates up to 0.95"),
        (lambda: LdpcCode(18, 19), "too few parity bits"),
        (lambda: LdpcCode(k=100), "either k and n, or symbols and rate"),
        (lambda: LdpcCode(rate=0.5).encode([[0]]), "give a size"),
        (lambda: LdpcCode(20, 40).encode(np.zeros((20, 3))), r"shape \(words, k = 20\)"),
        (lambda: LdpcCode(20, 40).encode(np.full(20, 2)), "zeros and ones"),
        (lambda: LdpcCode(20, 40).decode(np.full(40, np.nan)), "NaN"),
        (lambda: LdpcCode(20, 40).decode(np.zeros(40, np.uint8)), "LLRs, positive for 0"),
        (lambda: McsTable(LdpcCode(), 4), "needs a rate"),
        (lambda: McsTable(LdpcCode(rate=0.5), 0), "chooses the code's rate"),
        (lambda: McsTable(LdpcCode(100, 202), 4), "whole number of symbols"),
        (
            lambda: McsTable(LdpcCode(symbols=5000, rate=0.5), 4),
            "5000 symbols of 4 bits at rate 0.5",
        ),
        (lambda: McsTable(LdpcCode(symbols=1), 0), "no rate of the table"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(ml.InputError, match=message):
        make()


def test_a_length_that_cuts_the_table_short_warns():
    assert len(McsTable(LdpcCode(), 0).entries) == 38
    with pytest.warns(InputWarning, match="more than 4.21 bits a symbol"):
        McsTable(LdpcCode(symbols=2000), 0)


@pytest.mark.parametrize(("k", "n"), [(100, 500), (920, 1000), (3780, 4000)])
def test_the_advice_for_hard_decisions_works_at_every_rate(k, n):
    code, messages = ml.LdpcCode(k, n), np.random.default_rng(3).integers(2, size=(4, k))
    bits = code.encode(messages)
    with pytest.raises(ml.InputError, match="Try") as refusal:
        code.decode(bits)
    advice = str(refusal.value).partition("Try ")[2]
    assert advice in code.decode.__doc__ and (code.decode(eval(advice)) == messages).all()
