from math import inf

import pytest
from hypothesis import given
from hypothesis import strategies as st

from oac_core.tools.batch.cli import read_grid
from oac_core.tools.batch.notebooks import open_notebook

EXAMPLES = {"q": 4, "x": 0.5, "flag": True, "label": "", "snr": [0, 10], "names": ["a"], "free": None}
EXAMPLES |= {"options": {}, "interactive": True}


@pytest.mark.parametrize(
    ("argument", "expected"),
    [
        ("q=1e4,-3,10_000,9007199254740993", [10_000, -3, 2**53 + 1]),
        ("x=1,1.0,-2.5,inf", [1.0, -2.5, inf]),
        ("flag=true,False", [True, False]),
        ("label=max, 1e4,true,", ["max", "1e4", "true", ""]),
        ("label='a,b',it's,f(1,2),a=b", ["a,b", "it's", "f(1,2)", "a=b"]),
        ("snr=[0,10]", [[0, 10]]),
        ("snr=[-5, 2.5,inf],7,[]", [[-5, 2.5, inf], [7], []]),
        ("names=[max,'a,b',3]", [["max", "a,b", "3"]]),
        ("free=none,1e4,2.0,true,a.csv,[1,[b]]", [None, 10_000, 2.0, True, "a.csv", [1, ["b"]]]),
        ('options={"a":1,"b":"}"}', [{"a": 1, "b": "}"}]),
    ],
)
def test_values_take_the_type_of_the_default(argument, expected):
    [values] = read_grid([argument], EXAMPLES, sweep=True).values()
    assert repr(values) == repr(expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("q=2.5", "q must be a whole number.*'2.5'"),
        ("q=inf", "whole number"),
        ("q=nan", "whole number"),
        ("q=1e999999999", "whole number"),
        ("q=1+1", "whole number"),
        ("q=", "whole number"),
        ("q=3,4", "oac sweep"),
        ("flag=maybe", "true or false"),
        ("snr=[0,10", "a list"),
        ("snr=[0,abs(1)]", "a list"),
        ("options=3", "JSON object"),
        ("Q=3", "unknown parameter 'Q'.*q, x, flag"),
        ("q", "NAME=VALUE"),
        ("q=3 q=4", "twice"),
        ("interactive=true", "interactive must be false"),
    ],
)
def test_bad_values_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        read_grid(arguments.split(), EXAMPLES, sweep=False)


def test_a_grid_past_the_limit_is_refused():
    many = ",".join(map(str, range(101)))
    with pytest.raises(ValueError, match="10,201 points.*10,000"):
        read_grid([f"q={many}", f"x={many}"], EXAMPLES, sweep=True)


@given(st.text(), st.integers(), st.lists(st.floats(allow_nan=False)))
def test_printed_values_read_back(text, whole, numbers):
    grid = read_grid([f"label={text}", f"q={whole}", f"snr={numbers}"], EXAMPLES | {"snr": [0.0]}, sweep=False)
    assert grid == {"label": [text], "q": [whole], "snr": [numbers]}


def test_a_users_parameters_cell(write_notebook):
    cell = "%matplotlib inline\nq, K = 3, 4\nx: float = 1\npath: str | None = None\nn = 2 * q\ns = 'a=b' # c=d"
    notebook = open_notebook(str(write_notebook(cell)))
    assert notebook.defaults == {"q": 3, "K": 4, "x": 1, "path": None, "s": "a=b"}
    grid = read_grid(["x=2.5", "path=12", "n=5"], notebook.examples, sweep=False)
    assert grid == {"x": [2.5], "path": ["12"], "n": [5]}
