"""The shipped notebook and a few more cells, in a real kernel."""

import pickle
import re
import subprocess
import sys
from html import unescape
from pathlib import Path

import pytest

import misolink as ml
from cases import run, usual
from misolink_schemes import AMAT, SBF

NOTEBOOK = Path(__file__).parents[1] / "scenarios" / "study.ipynb"
WARNS = 'x = 1\n_ = ml.Simulator(channel, "sbf").run(0, 10, sweep={"delay": [1, 2]})'
MORE = {
    "edited": """
Split.precoder, send = "dominant", Split.transmit
class Split(Split):
    def transmit(self, frame):
        yield 0.5 * next(send(self, frame))
again = ml.Simulator(channel, Split(), seed=1)
assert again.run(10, 5000, workers=2).sum_rate == again.run(10, 5000).sum_rate != own[1].sum_rate
""",
    "assigned": "figure = results.plot()",
    "own axes": "from matplotlib import pyplot\nresults.plot(ax=pyplot.subplots()[1])",
    "warns": WARNS,
    "warns again": WARNS,
    "bar": """
import threading
drawn, publisher = threading.Event(), get_ipython().display_pub
publish = publisher.publish
def noted(data, *more, **options):
    publish(data, *more, **options)
    if "0/1 designs" in data["text/plain"]:
        drawn.set()
publisher.publish = noted
class Slow(Split):
    def design(self, context):
        assert drawn.wait(60)
        return super().design(context)
_ = ml.Simulator(channel, Slow()).run(0, 10)
""",
}


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    """Those of each cell, by the name in MORE or by its last line."""
    # Under Wine 8 these fail to load, as it lacks a library that rpds-py needs.
    nbformat, nbclient = (
        pytest.importorskip(n, exc_type=ImportError) for n in ("nbformat", "nbclient")
    )
    book = nbformat.read(NOTEBOOK, 4)
    names = [*(cell.source.splitlines()[-1] for cell in book.cells), *MORE]
    book.cells += map(nbformat.v4.new_code_cell, MORE.values())
    folder = tmp_path_factory.mktemp("notebook")
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("MPLBACKEND", raising=False)  # which a test of the commands leaves behind
        patch.setenv("IPYTHONDIR", str(folder))
        nbclient.NotebookClient(book, timeout=300).execute(cwd=folder)
    return {name: cell.get("outputs") for name, cell in zip(names, book.cells, strict=True)}


def shown(cell, kind):
    return [output.data[kind] for output in cell if kind in output.get("data", {})]


def test_tables_are_html(outputs):
    for name in ("results", "both.side_by_side()", 'results.point("AMAT", 30)', "trace"):
        (table,) = shown(outputs[name], "text/html")
        assert "<table" in table and "AMAT" in table


def test_a_figure_appears_once(outputs):
    for name in ("results.plot()", "assigned", "own axes"):
        assert len(shown(outputs[name], "image/png")) == 1, name


def test_warnings_point_at_the_cell(outputs):
    for name in ("warns", "warns again"):
        text = "".join(output.text for output in outputs[name])
        assert ":2: InputWarning: the sweep over delay" in text and "ml.Simulator(" in text


def test_the_bar_is_drawn_and_leaves_no_stripe(outputs):
    (output,) = outputs["bar"]  # the cell ends only once it has seen the bar
    assert output.output_type == "display_data"
    assert output.data == {"text/plain": ""}


def test_html_has_the_texts_marks_and_escapes_labels():
    schemes = [SBF(label="<b>$a$ & b"), AMAT(powers=[9] * 4)]
    with pytest.warns(UserWarning, match="above its budget"):
        results = run(usual(), schemes, [0, 1], 200)
    for each in (results, results.against("AMAT"), results.side_by_side()):
        html = each._repr_html_()
        assert "&lt;b&gt;$a$ &amp; b" in html and "<b>" not in html and "tex2jax_ignore" in html
        assert ">!" in html and "! Power significantly above the budget: AMAT." in html
    assert "! Power" in results[-1]._repr_html_() and "! Power" not in results[0]._repr_html_()


def test_html_has_every_cell_and_footnote_of_layers_floors_and_pilots():
    channel = ml.ExponentialChannel(2, 0.9, users=3)
    groups = {"type": "rsma", "groups": ["AB", "C"], "frames": 100}
    floors = {"type": "noma", "min_rates": [9] * 3, "frames": 100}
    pilots = ml.Pilots(symbols=4, block=100)
    simulator = ml.Simulator(channel, [groups, floors], seed=1, receiver_csi=pilots)
    with pytest.warns(ml.InputWarning, match="misses min_rates"):
        results = simulator.run(10, 100)
    tables = results, results.against("NOMA"), results.side_by_side(), results.table(streams=True)
    for table in tables:
        shown = unescape(re.sub("<[^>]*>", " ", table._repr_html_())).replace("\xb1", "+-")
        assert shown.split() == re.sub("(?m)^[- ]+$", "", str(table)).split()
        assert "# A user falls short" in shown and "pilot" in shown
    assert "decoded by" in shown and "# A user falls short" in results[-1]._repr_html_()


def test_a_point_is_a_table_in_a_process_that_only_unpickles_it():
    point = run(usual(), "sbf", 10, 5)[0]
    program = "import pickle, sys; print(ascii(pickle.load(sys.stdin.buffer)._repr_html_()))"
    shown = subprocess.check_output([sys.executable, "-c", program], input=pickle.dumps(point))
    assert b"<table" in shown and shown.decode().strip() == ascii(point._repr_html_())


def test_a_long_table_keeps_its_ends():
    html = run(usual(), "sbf", "0:1:60", 5)._repr_html_()
    assert html.count("<tr>") == 1 + 11 and ">60</td>" in html and "61 rows" in html
