"""Quoted cells of text tables: line breaks in them, and quotes that enclose no cell."""

import csv
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import misolink as ml

H = np.random.default_rng(3).standard_normal((5, 2, 2)).round(3) @ [1, 1j]
NAMES = ["h1 re", "h1 im", "h2 re", "h2 im"]
ROWS = H.view(float).tolist()
NOTES = ["bridge,\nwet", "a\n\n# b\n", 'the 12" dish;\r\n"new"', "\nlate", "gate\n7", "rain:\n% 3"]


def samples():
    channel = ml.RecordedChannel.from_file("h.csv", users=1)
    return channel.replay(None, np.array([0]), len(H), 0)[0, 0].T


def write(rows, **dialect):
    with Path("h.csv").open("w", newline="") as file:
        csv.writer(file, **dialect).writerows(rows)


def with_notes(notes):
    lines = [",".join([*map(str, row), note]) for row, note in zip(ROWS, notes, strict=True)]
    Path("h.csv").write_text("\n".join([",".join([*NAMES, "note"]), *lines]) + "\n")


@pytest.mark.parametrize("note", NOTES)
@pytest.mark.parametrize("delimiter", ",;\t| ")
def test_a_note_may_have_line_breaks(note, delimiter):
    for place in (0, 2, 4):
        for noted in (0, 4):
            table = [list(NAMES), *map(list, ROWS)]
            table[0].insert(place, "note")
            for index, row in enumerate(table[1:]):
                row.insert(place, note if index == noted else "dry")
            for quoting in (csv.QUOTE_MINIMAL, csv.QUOTE_ALL):
                write(table, delimiter=delimiter, quoting=quoting)
                assert samples() == approx(H)


def test_titles_and_names_may_have_line_breaks():
    write([["Route 5\n2 km"], [name.replace(" ", "\n") for name in NAMES], *ROWS])
    assert samples() == approx(H)


def test_a_covariance_may_have_a_note():
    write([["a", "b", "note"], [2, 0.5, "first\nrow"], [0.5, 1, "second"]])
    channel = ml.RayleighChannel.from_files(["h.csv"])
    assert channel.covariances()[0] == approx(np.array([[2, 0.5], [0.5, 1]]))


def test_a_table_that_is_quoted_as_a_whole_keeps_its_rows():
    Path("h.csv").write_text('"2 0.5\n0.5 1"\n')
    channel = ml.RayleighChannel.from_files(["h.csv"])
    assert channel.covariances()[0] == approx(np.array([[2, 0.5], [0.5, 1]]))


@pytest.mark.parametrize(
    "notes",
    [
        ["wet", '"', '"', "dry", '"'],
        ['12" dish', "a", '14" dish', "b", "c"],
        ['"open', "a", '"closed"', "b", "c"],
        ["wet", "12", "dry", "a", "b"],
    ],
)
def test_stray_quotes_and_numbers_in_notes_lose_no_row(notes):
    with_notes(notes)
    assert samples() == approx(H)


def test_quotes_that_swallow_a_row_give_a_warning():
    with_notes(["a", '"open', 'dish 12"', "b", "c"])
    with pytest.warns(ml.InputWarning, match="lines 3 to 4 are read as one row"):
        ml.RecordedChannel.from_file("h.csv", users=1)


def test_messages_count_the_lines_of_the_file():
    with_notes(['"a\nb\nc"', "a", "b", "c", "d"])
    Path("h.csv").write_text(Path("h.csv").read_text() + "1,2,lost,4,e\n")
    with pytest.raises(ml.InputError, match="line 9: 'lost' is not a number"):
        samples()
