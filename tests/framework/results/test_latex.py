# ruff: noqa: RUF001
"""LaTeX tables, compiled."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest

import misolink as ml
from cases import run, usual
from misolink.results.latex_text import KNOWN, escaped, preamble
from misolink_schemes import AMAT, SBF, ZF

LABELS = ["σ² ≤ 10⁻³ µW", "ĥ₁ → θ̂, 30°", "Müller–Ødegård", "Метод #1", "提案 ✓", "W" * 40, "%[x]\\"]


def compiled(*tables, first=""):
    """pdfLaTeX's log, for the narrowest of the usual two-column pages."""
    if not shutil.which("pdflatex"):
        pytest.skip("needs pdflatex")
    start = rf"\documentclass[twocolumn,12pt]{{article}}{first}\begin{{document}}"
    Path("t.tex").write_text("\n\n".join([start, *tables, r"\end{document}"]), "utf-8")
    done = subprocess.run(["pdflatex", "-interaction=nonstopmode", "t.tex"], capture_output=True)
    log = Path("t.log").read_text("latin1")
    assert done.returncode == 0, re.findall("^!.*", log, re.MULTILINE)
    return log


def test_tables_compile_and_fit_a_column():
    schemes = [*(SBF(label=label) for label in LABELS), ZF(), AMAT(receiver="cancel")]
    sweep = {"channel.gain_db": [[0, -1 / 3]], "precoder": ["we"], "antennas": [2, 4]}
    plain = run(usual(), schemes, [-30, 0, 30], 30, modulation="qpsk")
    swept = run(usual(), schemes[:2], [0, 10], 30, sweep=sweep)
    tables = [each.side_by_side(latex=True) for each in (plain, plain.against("ZF"), swept)]
    log = compiled(*tables, plain.side_by_side("ber", latex=True))
    assert "Overfull \\hbox" not in log and "Missing character" not in log
    assert all(f"${point.sum_rate:.3f} " in tables[0] for point in plain.select(snr_db=30))
    assert re.search("^% CYRILLIC.*T2A", tables[0], re.M) and "% CJK" in tables[0]
    assert "unicodetext" not in tables[2]


def crowded():
    channel = ml.ExponentialChannel(2, 0.5, doppler_hz=5, slot_seconds=1e-3, spectrum="jakes")
    sweep = {"doppler_hz": [7.25, 1125], "slot_seconds": [0.0000625], "correlation": [0.875]}
    sweep |= {"antennas": [3], "gain_db": [[0, -12.125]]}
    schemes = [AMAT(), AMAT(label="Retrospective-alignment baseline")]
    return run(channel, schemes, [0, 10], 20, sweep=sweep)


def test_numbers_and_words_stay_whole():
    results = crowded()
    table = results.side_by_side(latex=True)
    words = ["AMAT", "Retrospective-alignment", r"slot\_seconds", "correlation", "antennas"]
    for whole in (*words, "7.25", "1125", "6.25e-05", "0.875", "-12.125"):
        assert whole in table
    slow, fast = table.split(r"\end{tabular}")[0].split(r"doppler\_hz = 1125")
    for part, points in ((slow, results["AMAT"][:2]), (fast, results["AMAT"][2:])):
        assert all(f"${point.sum_rate:.3f} " in part for point in points)


def test_a_table_with_many_swept_values_fits_a_column():
    assert "Overfull \\hbox" not in compiled(crowded().side_by_side(latex=True))


def test_a_word_too_wide_for_any_column_is_cut_between_its_numbers():
    numbers = [f"0.00{n}125" for n in range(9)]
    table = run(usual(), SBF(label=",".join(numbers)), 0, 20).side_by_side(latex=True)
    assert all(number in table for number in numbers)
    assert ",".join(numbers) not in table


def test_every_character_compiles():
    codes = [*range(32, 0x530), *range(0x1E00, 0x2300), *range(0xFF00, 0xFF60), 0x1D6FC, 0x1F4E1]
    texts = [*KNOWN, *(f"a{chr(code)}b" for code in codes), *(f"{c}\u0302" for c in KNOWN)]
    log = compiled("\n".join(preamble("".join(texts))), "\n".join(map(escaped, texts)))
    assert "Missing character" not in log


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("ϵ≥−1", r"$\epsilon$$\geq$$-$1"),
        ("µ₂²", r"$\mu$\textsubscript{2}\textsuperscript{2}"),
        ("é θ̂", r"\'{e} $\hat{\theta}$"),
        ("да 5%", r"\unicodetext{да}{??} 5\%"),
    ],
)
def test_symbols_keep_their_meaning(text, code):
    assert escaped(text) == code
