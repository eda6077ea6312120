import pandas as pd
import pytest

from oac_core.tools.batch.notebooks import open_notebook, with_values_in_place

COLAB = "import sys\nif 'google.colab' in sys.modules:\n    %pip install oac_core\n"


@pytest.mark.parametrize(
    "code",
    [
        COLAB,
        "try:\n    import a\nexcept ImportError:\n    !pip install a \\\n        b\n",
        "for _ in []:\n\t%time f(\n",
        "def f():\n    !echo it's\n",
        "%pip install a \\\n  b\n",
        "files = !ls\nhere = %pwd\n",
        "len?\n",
        "%%time\n",
        "\n%%capture\n%%time\n" + COLAB,
        "rest = (7\n% 4)\n",
        "%pwd\nrest = (7\n% 4)\n",
    ],
)
def test_ipythons_syntax_hides_no_parameter_and_adds_no_default(write_notebook, code):
    notebook = open_notebook(str(write_notebook(code + "q = 3\ntext = '''a\n%b\n!c'''")))
    assert notebook.defaults == {"q": 3, "text": "a\n%b\n!c"}


def test_a_cell_in_another_language_has_no_parameters(write_notebook):
    assert open_notebook(str(write_notebook("%%bash\necho a b"))).examples == {}


def test_a_cell_that_needs_no_override_stays_as_it_was_written():
    assert with_values_in_place(COLAB + "q = 3", {"q": 4}, repr) == COLAB + "q = 3"


@pytest.mark.parametrize("header", ["", "%%time\n"])
def test_computed_defaults_follow_the_values_among_magics(oac, write_notebook, header):
    cell = header + COLAB + "!echo a \\\n b\nK = 2\np = K\nword = 'a'\nsaid = !echo {word}\nhere = %pwd\nthere = here"
    path = write_notebook(cell, "emit(p=p, said=said[0], there=there)")
    assert oac("sweep", path, "K=3", "word=b", "here=c", "--out", "out")[0] == 0
    assert pd.read_csv("out/results.csv").loc[0, ["p", "said", "there"]].tolist() == [3, "b", "c"]
