"""Names in several Unicode forms, names that look alike, and the ~ in a path."""

import io
import unicodedata
from functools import partial
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from oac_core import read_readings

LONG = {"time": "time", "node": "node", "value": "temp"}
nfc, nfd = partial(unicodedata.normalize, "NFC"), partial(unicodedata.normalize, "NFD")


def as_workbook(text, title="Sheet"):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.active.title = title
    for line in text.splitlines():
        book.active.append(line.split(","))
    book.save(saved)
    return saved.getvalue()


def long_table(first, second):
    return f"time,node,temp\n9:00,{first},1.5\n9:10,{second},2.5\n"


@pytest.mark.parametrize("save", [str, as_workbook])
def test_one_name_in_two_forms_is_one_node(read, save):
    text = f"time,node,temp\n9:00,{nfd('café')},1.5\n9:00,lab,2.5\n9:05,{nfc('café')},3.5\n9:05,lab,4.5\n"
    assert read(save(text), **LONG).to_dict("list") == {nfc("café"): [1.5, 3.5], "lab": [2.5, 4.5]}
    assert read.warning == ""
    assert read(save(text), **LONG, where={"node": nfd("café")}).to_numpy().tolist() == [[1.5], [3.5]]


@pytest.mark.parametrize(("written", "typed"), [(nfc, nfd), (nfd, nfc), (nfd, nfd)])
@pytest.mark.parametrize("is_workbook", [False, True])
def test_an_option_matches_either_form_and_the_file_keeps_its_own(read, written, typed, is_workbook):
    text = "début,pièce,unité,mesuré\n9:00,café,degré,1.5\n9:00,café,%,50\n9:10,café,degré,2\n9:20,café,degré,raté\n"
    content = written(text)
    options = {"where": {typed("unité"): typed("degré")}, "missing": typed("raté")}
    if is_workbook:
        content = as_workbook(content, written("été"))
        options["sheet"] = typed("été")
    roles = {"time": typed("début"), "node": typed("pièce"), "value": typed("mesuré")}
    long = read(content, **options, **roles, columns=[typed("café")])
    np.testing.assert_array_equal(long[written("café")], [1.5, 2, np.nan])
    wide = read(content, **options, columns=[typed("mesuré")])
    np.testing.assert_array_equal(wide[written("mesuré")], [1.5, 2, np.nan])


@pytest.mark.parametrize("form", [nfc, nfd])
def test_the_name_of_a_date_is_known_in_either_form(read, form):
    assert list(read(form("año,mes,día,a\n31,5,1,2.5\n31,5,9,1.5\n"))) == ["a"]


def test_two_forms_with_readings_at_one_instant_stay_apart(read):
    a, b = nfc("café"), nfd("café")
    for text, options in [(f"{a},{b}\n1.5,2.5\n", {}), (long_table(a, b).replace("9:10", "9:00"), LONG)]:
        assert read(text, **options).to_dict("list") == {a: [1.5], b: [2.5]}
        assert "look alike" in read.warning
        assert read(text, **options, columns=[b]).to_dict("list") == {b: [2.5]}


ALIKE = ["hall|Hall", "node-1|node_1", "node 1|Node1", "lab|lab.", "n1.2|n1-2", "Straße|STRASSE", "\xb5a|\u03bca"]
APART = ["t1|t2", "1.1|11", "1-11|11-1", "n1.1|n11", "-1|1", ".5|5", "z=-1|z=1", "V+|V-", "V|V-", "T (%)|T (°)"]


@pytest.mark.parametrize("pair", ALIKE + APART)
def test_only_names_that_look_alike_get_a_warning(read, pair):
    names = pair.split("|")
    wide = "time,{},{}\n9:00,1.5,2.5\n".format(*names)
    for text, options in [(wide, {}), (long_table(*names), LONG)]:
        assert sorted(read(text, header=True, **options)) == sorted(names)
        assert ("look alike" in read.warning) == (pair in ALIKE)


def test_an_option_that_leaves_out_a_look_alike_says_so(read):
    for option in ({"columns": ["hall"]}, {"where": {"node": "hall"}}):
        assert list(read(long_table("hall", "Hall"), **LONG, **option)) == ["hall"]
        assert "left out" in read.warning and "['Hall']" in read.warning
    read(long_table("hall", "Hall"), **LONG, columns=["hall", "Hall"])
    assert read.warning == ""


@pytest.mark.parametrize("path", ["~/log.csv", Path("~/log.csv"), "~old log.csv"])
def test_a_tilde_is_the_home_folder_or_part_of_a_name(path, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    (tmp_path / Path(path).name).write_text("a,b\n1.5,2.5\n")
    assert read_readings(path).to_dict("list") == {"a": [1.5], "b": [2.5]}
