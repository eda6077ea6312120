"""Cells that hold more than a number, marks that look like comments, and the choice of rows with `where`."""

import re

import numpy as np
import pytest

VALUES = [[21.5, 9], [-1.5, 8], [3, 9.5]]
DIALECTS = [(",", ".", "utf-8"), (";", ",", "cp1252"), ("\t", ",", "utf-16"), ("|", ".", "utf-8-sig")]
LONG = {"time": "time", "node": "node", "value": "value"}
QUANTITIES = "time,field,floor,node,value\n" + "".join(
    f"9:0{minute},{field},{floor}.0,{node},{base + 10 * floor + 2 * minute + i} {unit}\n"
    for minute in (0, 1)
    for field, base, unit in [("hum", 50, "%"), ("temp", 0, "°C")]
    for floor in (1, 2)
    for i, node in enumerate(["1a", "2a"])
)


def rows(separator, decimal, lead="", unit=""):
    cells = [[f"{value:g}{unit}".replace(".", decimal) for value in row] for row in VALUES]
    return "".join(lead.format(i) + separator.join(row) + "\n" for i, row in enumerate(cells))


@pytest.mark.parametrize(
    "lead",
    [
        *["12:00:0{}.123 -> ", "12:0{}->", "[12:00:0{}] ", "12:00:0{}: ", "12:0{} ", "1:0{} PM > ", "12:0{} - "],
        *["2031-05-01T12:00:0{}Z ", "2031-05-01 12:00:0{}+01:00 => ", "1{}.05.2031 -> "],
    ],
)
@pytest.mark.parametrize("names", ["", "a b", "time b"])
def test_a_reading_after_a_time_is_kept(read, lead, names):
    for separator, decimal, encoding in DIALECTS:
        text = names.replace(" ", separator) + "\n" + rows(separator, decimal, lead)
        np.testing.assert_array_equal(read(text.encode(encoding)), VALUES)


@pytest.mark.parametrize(
    "time",
    [
        *["Thu May 1 12:00:0{} UTC 2031", "2031-05-01 12:0{} +0100", "12:00:0{},123", "12:00:0{}:123", "9:0{} - 9:30"],
        *["01.05.2031 9.3{}", "2031-05-01 1{}", "2031-05-01_12-00-0{}", "9:0{} 1 May 2031", "9:0{} PM GMT+1"],
    ],
)
def test_the_end_of_a_time_is_not_a_reading(read, time):
    np.testing.assert_array_equal(read("when;a;b\n" + rows(";", ",", time + ";")), VALUES)


@pytest.mark.parametrize("unit", ["°C", " °C", "%", " %", "hPa", " hPa", "µg/m³", " µg/m³", " m/s", " %RH"])
@pytest.mark.parametrize("names", ["", "a b"])
def test_a_shared_unit_is_removed(read, unit, names):
    for separator, decimal, encoding in DIALECTS:
        text = names.replace(" ", separator) + "\n" + rows(separator, decimal, unit=unit)
        np.testing.assert_array_equal(read(text.encode(encoding)), VALUES)
        assert f"removed the unit {unit.strip()!r}" in read.warning


def test_units_in_one_column_and_beside_gaps(read):
    np.testing.assert_array_equal(read("a\n21.5 °C\n19 °C\n"), [[21.5], [19]])
    np.testing.assert_array_equal(read("21,5°C\n19,5°C\n", decimal=","), [[21.5], [19.5]])
    with pytest.raises(ValueError, match="one number or several"):
        read("21,5°C\n19,5°C\n")
    frame = read("a,b\n1 V,nan V\n9999,2 V\n-9 V,3 V\n", missing=[9999, -9])
    np.testing.assert_array_equal(frame, [[1, np.nan], [np.nan, 2], [np.nan, 3]])


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["21 °C", "70 °F"], "mixes the units ['°C', '°F']"),
        (["2 mV", "3"], "mixes the units ['mV', '']"),
        (["0.7", "<0.5"], "correct the cell"),
        (["9:00 T=21.5", "9:01 T=21.7"], "correct the cell"),
        (["1 Jan", "2 Jan"], "is not a number"),
        (["hall", "attic"], "time=, node= and value="),
    ],
)
def test_no_advice_turns_a_reading_or_a_label_into_a_gap(read, cells, message):
    with pytest.raises(ValueError, match=re.escape(message)) as error:
        read(f"a,b\n{cells[0]},1.5\n{cells[1]},2.5\n")
    assert "missing=" not in str(error.value)


@pytest.mark.parametrize("mark", ["#N/D", "#nd", "#", "//", "///", "% err"])
@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_a_missing_mark_is_not_a_comment(read, mark, separator):
    text = f"# a note\na,b\n{mark},3.5\n1.5,{mark}\n{mark},{mark}\n2,4.5\n".replace(",", separator)
    np.testing.assert_array_equal(read(text, missing=mark), [[np.nan, 3.5], [1.5, np.nan], [np.nan] * 2, [2, 4.5]])


def test_where_keeps_the_rows_with_all_of_its_values(read):
    frame = read(QUANTITIES, **LONG, where={"field": "temp", "floor": 2})
    assert frame.to_dict("list") == {"1a": [20, 22], "2a": [21, 23]}
    wide = read("floor,a,b\n1,1.5,2\n2,3,4\n1,5,6\n", where={"floor": 1})
    assert wide.to_dict("list") == {"a": [1.5, 5], "b": [2, 6]}


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"floor": 1}, "where={'field': 'hum'}"),
        ({"field": "temp"}, "where={'floor': '1.0'}"),
        ({"kind": "temp"}, "where='kind' must name some of ['time', 'field'"),
        ({"field": "wind"}, "has ['hum', 'temp'], but not 'wind'"),
        ("field=temp", "must be a dict"),
    ],
)
def test_a_wrong_or_absent_where_is_explained(read, where, message):
    with pytest.raises((ValueError, TypeError), match=re.escape(message)) as error:
        read(re.sub(" (%|°C)", "", QUANTITIES), **LONG, where=where)
    assert "skip_lines" not in str(error.value)


@pytest.mark.parametrize("option", [{"encoding": "nope"}, {"encoding": "hex"}, {"encoding": 8}, {"sheet": "May"}])
def test_an_option_that_does_not_suit_a_text_file_is_refused(read, option):
    with pytest.raises(ValueError, match=f"{next(iter(option))}="):
        read("a,b\n1,2\n", **option)
