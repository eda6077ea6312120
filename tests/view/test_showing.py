"""How many images appear, and what showing them leaves behind."""

import os
import subprocess
import sys

import matplotlib.pyplot as plt
import nbformat
import pytest
from nbclient import NotebookClient

import oac_core as oac
from oac_core import view

SETUP = """
import matplotlib, oac_core as oac
problem = oac.Problem("max", 3, 2)
found = oac.Design(problem, oac.pam(3), 1.0, 1.0, "sdp", "bound_reached", None, "all", 2, 0)
tuned = oac.Tuned(problem, oac.pam(3), 10, 0.1, 0.2, "independent inputs", 0)

def settings():
    hooks = {event: list(calls) for event, calls in get_ipython().events.callbacks.items()}
    return dict(matplotlib.rcParams.copy()), hooks

before = settings()
"""
TWO_OPEN = "a, b = plt.figure(), plt.figure(); a.add_subplot(); b.add_subplot(); plt.figure(a); before = settings()\n"
UNTOUCHED = "\nassert settings() == before and plt.gcf() is a and len(plt.get_fignums()) == 2; plt.close('all')"
DRAW = "def draw(k):\n    plt.figure(b)\n    return found.plot()\n"
# The cells run in this order in one kernel, each with the number of images that it must show.
CELLS = {
    "setup": (SETUP, 0),
    "a design before pyplot": ("found", 1),
    "a tuned result before pyplot": ("tuned", 1),
    "no backend was loaded": ("assert settings() == before", 0),
    "plot() as the first figure": ("found.plot()", 1),
    "a later plot": ("import matplotlib.pyplot as plt\nplt.plot([1, 2]);", 1),
    "the style did not leak": ("assert plt.isinteractive() and not plt.rcParams['axes.grid']", 0),
    "plot() as the last line": ("tuned.plot()", 1),
    "plot() on its own": ("found.plot()\npass", 1),
    "plot() and plt.show()": ("found.plot()\nplt.show()", 1),
    "a result among open figures": (TWO_OPEN + "display(found)" + UNTOUCHED, 1),
    "explore among open figures": (TWO_OPEN + DRAW + "oac.view.explore(draw, {'k': [None, 1]})" + UNTOUCHED, 0),
    "two shown in turn": ("figures = oac.view.Figures()\n" + TWO_OPEN + "figures.show(a); figures.show(b)", 2),
    "one shown and one closed": (TWO_OPEN + "figures.show(a); assert plt.gcf() is b; plt.close(b)", 1),
    "one shown and one left": (TWO_OPEN + "figures.show(a)", 2),
    "a bare figure": (TWO_OPEN + "c = matplotlib.figure.Figure(); c.add_subplot(); figures.show(c)" + UNTOUCHED, 1),
    "plot() through show": ("figures.show(found.plot())", 1),
    "nothing is left over": ("assert not plt.get_fignums()", 0),
}


@pytest.fixture(scope="module")
def outputs():
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source) for source, _ in CELLS.values()])
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    NotebookClient(notebook, allow_errors=True, timeout=120).execute(env=environment)
    return {name: cell.outputs for name, cell in zip(CELLS, notebook.cells, strict=True)}


@pytest.mark.parametrize("name", CELLS)
def test_a_cell_shows_its_images_and_no_more(outputs, name):
    assert [output for output in outputs[name] if output.output_type in ("error", "stream")] == []
    assert sum("image/png" in output.data for output in outputs[name]) == CELLS[name][1]


BACKEND = """
from matplotlib.backend_bases import CloseEvent, FigureManagerBase
from matplotlib.backends.backend_agg import FigureCanvasAgg

class Manager(FigureManagerBase):
    def show(self):
        print(self.canvas.figure.get_label())

class FigureCanvas(FigureCanvasAgg):
    manager_class = Manager

    def flush_events(self):
        print("closed")
        self.callbacks.process("close_event", CloseEvent("close_event", self))
"""
SCRIPT = """
import matplotlib.pyplot as plt
from oac_core import view

plt.switch_backend("module://printing")
figures, a, b, bare = view.Figures(), plt.figure("a"), plt.figure("b"), plt.Figure()
bare.set_label("bare")
for figure in (a, b, bare, bare):
    figures.show(figure)
    assert plt.get_figlabels() == ["a", "b"] and plt.gcf() is b
plt.close(a)
figures.show(a)
bare = plt.Figure(label="window")
type(b.canvas).required_interactive_framework = "mock"  # From here on, showing must wait for the window to close.
figures.show(bare)
plt.rcParams["interactive"] = True
figures.show(b)
"""


def test_a_script_shows_only_the_figure_that_it_names(tmp_path):
    (tmp_path / "printing.py").write_text(BACKEND)
    (tmp_path / "script.py").write_text(SCRIPT)
    shown = subprocess.check_output([sys.executable, tmp_path / "script.py"], text=True, timeout=120)
    assert shown.split() == ["a", "b", "bare", "bare", "a", "window", "closed", "b"]


def test_plot_gives_a_figure_that_pyplot_can_save_and_a_failed_one_leaves_none():
    tuned = oac.Tuned(oac.Problem("max", 3, 2), oac.pam(3), 10, 0.1, 0.2, "independent inputs", 0)
    figure = tuned.plot()
    assert plt.gcf() is figure
    plt.close(figure)
    open_before = plt.get_fignums()
    with pytest.raises(ValueError, match="all zero"):
        oac.Tuned(tuned.problem, 0 * tuned.points, 10, 0.1, 0.2, "independent inputs", 0).plot()
    assert plt.get_fignums() == open_before


def test_explore_closes_the_figure_that_draw_reuses():
    figure = plt.figure(figsize=(1, 1))
    number = figure.number
    explorer = view.explore(lambda k: figure, {"k": [1, 2]}, interactive=False)
    explorer.controls["k"].value = 2
    assert explorer.image.value and not plt.fignum_exists(number)
