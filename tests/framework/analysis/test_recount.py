"""`verify` compares the stored summary with a trace that holds all frames."""

import pytest

import misolink as ml
from cases import run, usual
from frames import Split
from misolink.engine import blocks

CODED = {"modulation": "qpsk", "code": {"type": "nr-ldpc", "symbols": 20, "rate": 0.5, "fades": 2}}
MEASURED = {"modulation": "16qam", "outage": [1, 2], "metrics": ["sinr", "evm", "bicm"]}


class Matched(ml.Receiver):
    def detect(self, view):
        return view.combine(view.gains[view.own])


@pytest.mark.parametrize(
    "options", [{}, MEASURED, CODED, MEASURED | {"receiver_csi": ml.Pilots(4, 40)}]
)
def test_a_sound_summary_agrees_whatever_the_receiver(options):
    channel = ml.ExponentialChannel(4, (0.9, 0.8), "random", geometries=2)
    schemes = ["amat", Split(), Split(receiver=Matched(), label="matched")]
    results = run(channel, schemes, 10, 100, out="a.h5", trace_frames="all", **options)
    audit = ml.analysis.verify("a.h5")
    assert audit.problems == [] and audit.compared == tuple(point.name for point in results)


def test_codewords_that_are_not_sent_agree_too():
    schemes = [{"type": name, "iterations": 2} for name in ("wmmse", "rs-wmmse")]
    results = run(usual(), schemes, 0, 400, out="a.h5", **CODED)
    assert all(point.bler.trials.min() < 20 for point in results)
    assert ml.analysis.verify("a.h5").problems == []


@pytest.mark.parametrize(
    ("array", "name", "claim"),
    [
        ("sums", "rate/B", "sum of rate/B"),
        ("sums", "block_errors/common1", "sum of block_errors/common1"),
        ("sums", "outage/1.0/A", "sum of outage/1.0/A"),
        ("squares", "sum_rate", "sum of squares of sum_rate"),
    ],
)
def test_a_wrong_summary_is_found(array, name, claim, monkeypatch, cli):
    tally = blocks.tally

    def miscounted(setup, link, start, frames):
        block = tally(setup, link, start, frames)
        getattr(block, array)[setup.quantities.index(name)] += 1
        return block

    monkeypatch.setattr(blocks, "tally", miscounted)
    run(usual(), Split(receiver=Matched()), 10, 200, out="a.h5", outage=1, **CODED)
    (problem,) = ml.analysis.verify("a.h5").problems
    assert f"the summary's {claim} is" in problem
    assert cli("verify", "a.h5")[0] == 1


def test_it_says_which_summaries_it_compared(cli):
    run(usual(), "sbf", 10, 9000, out="whole.h5", trace_frames="all")  # two blocks
    run(usual(), "sbf", 10, 200, out="part.h5", trace_frames=100)
    assert ml.analysis.verify("part.h5").uncompared == ("SBF at 10 dB",)
    assert "equal the sums over the trace" in cli("verify", "whole.h5")[1]
    assert "the summary was not compared" in cli("verify", "part.h5")[1]
