"""The kinds of file that loggers and weather services write. All are made up here, in their formats."""

import json
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from oac_core import read_readings

NAN = np.nan
SHARED = Path(__file__).parents[4] / "shared" / "readings"
VALUES = [[4.5, 16.1], [5.25, 15.8], [3.75, 16.4]]
NODES = ["4.5|16.1", "5.25|15.8", "3.75|16.4"]


def table(head, leads, ends=("", "", "")):
    """A file with `|` for its separator: the head, then VALUES between each row's lead and end."""
    return head + "".join(f"\n{lead}{row}{end}" for lead, row, end in zip(leads, NODES, ends, strict=True)) + "\n"


DAYS = ["2031-05-01|", "2031-05-02|", "2031-05-03|"]
KINDS = {
    "short date": table("Yr|Mo|Dy|east|west", ["99|12|30|", "99|12|31|", "0|1|1|"]),
    "day first": table("DD|MM|YYYY|east|west", ["30|12|2031|", "31|12|2031|", "01|01|2032|"]),
    "one letter": table("Y|M|D|H|east|west", ["2031|5|1|0|", "2031|5|1|12|", "2031|5|2|0|"]),
    "German": table("Jahr|Monat|Tag|Stunde|east|west", ["2031|5|1|0|", "2031|5|1|1|", "2031|5|1|2|"]),
    "Finnish": table("vuosi|kk|pv|east|west", ["2031|5|1|", "2031|5|2|", "2031|5|4|"]),
    "months": table("yyyy|mm|east|west\n||degC|degC", ["1948|1|", "1948|2|", "1948|3|"]),
    "dates as floats": table("Yr|Mo|Dy|east|west", ["1999.0|3.0|1.0|", "1999.0|NA|2.0|", "1999.0|3.0|3.0|"]),
    "hours and minutes in one": table("Yr|Mo|Dy|Hr|east|west", ["99|3|1|30|", "99|3|1|100|", "99|3|1|130|"]),
    "clock alone": table("hh|mm|ss|east|west", ["8|0|0|", "8|0|30|", "8|1|0|"]),
    "day of year": table("YEAR|DOY|east|west", ["2031|121|", "2031|122|", "2031|123|"]),
    "date at the end": table("east|west|yr|mo|da", [""] * 3, ["|31|5|1", "|31|5|2", "|31|5|3"]),
    "numbered date": table("No|year|month|day|hour|east|west", [f"{i + 1}|2031|1|1|{i}|" for i in range(3)]),
    "packed hours": table(
        "STATIONS_ID|MESS_DATUM|east|west|eor", [f"44|203105010{i}|" for i in range(3)], ["|eor"] * 3
    ),
    "record number": table("RecNo|east|west", ["17|", "18|", "25|"]),
    "record number as floats": table("entry_id|east|west", ["41.0|", "42.0|", "44.0|"]),
    "counter at the end": table("when|east|west|seq", DAYS, ["|254", "|255", "|256"]),
    "newest first": table("created_at|entry_id|east|west", ["9:20|45|", "9:10|44|", "9:00|41|"]),
    "one remark": table("when|east|west|note", DAYS, ["|", "|opened", "|"]),
    "place": table("when|east|west|latitude|longitude", DAYS, ["|52.1|5.2"] * 3),
    "four header rows": table(
        '"TOA5"|"mast"|"CR300"|"7"\n"TmStamp"|"RecNbr"|"east"|"west"\n"TS"|"RN"|"furlongs"|"fathoms"\n""|""|"Max"|"WVc"',
        [f'"2031-05-01 0{i}:00:00"|{i}|' for i in range(3)],
    ),
    "units without time": table('"TOA5"|"mast"|"CR300"\n"east"|"west"\n"Deg C"|"W/m^2"\n"Avg"|"Smp"', [""] * 3),
    "units in a comment": table("#YY|MM|DD|hh|mm|east|west\n#yr|mo|dy|hr|mn|fathoms|rods", ["2031|05|01|08|50|"] * 3),
    "comments without time": table("# bench two\n# east|west\n# degC|hPa", [""] * 3),
    "legend": table(
        'SOURCE: the "Met" office, 2031\n"Raw" values, unchecked, use with care.\n\n# STN|LON|LAT\n# 260|5.18|52.1\n'
        "HH = hour (1 to 24, UT), at its end, always\n\n# STN|YYYYMMDD|HH|east|west\n#",
        [f"260|20310501|{hour}|" for hour in (1, 2, 3)],
    ),
    "fenced header": table(
        "-BEGIN HEADER-\nHourly data\nLocation: Latitude 52.1, Longitude 5.2\nMissing: -999\n-END HEADER-\n"
        "YEAR|MO|DY|HR|east|west",
        [f"2031|5|1|{hour}|" for hour in range(3)],
    ),
    "site above": table("latitude|longitude|zone\n52.5|13.4|GMT\n\ntime|east|west", DAYS),
    "header block": table(
        "LabVIEW Measurement|\nWriter_Version|2\nReader_Version|2\nMulti_Headings|No\nX_Columns|One\n"
        "Date|2031/05/01\nTime|08:00:00.5\n***End_of_Header***|\n|\nChannels|2||\nSamples|3|3|\n"
        "Date|2031/05/01|2031/05/01|\nTime|08:00:00.5|08:00:00.5|\nY_Unit_Label|Volts|Volts|\n"
        "X_Dimension|Time|Time|\nX0|0.0E+0|0.0E+0|\nDelta_X|0.333333|0.333333|\n***End_of_Header***|||\n"
        "X_Value|east|west|Comment",
        ["0.000000|", "0.333333|", "0.666667|"],
        ["|started", "", ""],
    ),
    "header again": table("when|east|west\n-|degC|degC", DAYS, ["", "\nwhen|east|west\n-|degC|degC", ""]),
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_in_every_dialect(read, kind):
    dialects = [(",", ".", "\n", "utf-8"), (";", ",", "\r\n", "utf-16"), ("\t", ",", "\r", "cp1252")]
    if kind != "one remark":  # spaces cannot show an empty cell
        dialects.append(("  ", ".", "\r\n", "utf-8-sig"))
    for separator, decimal, end, encoding in dialects:
        text = re.sub(r"(?<=\d)\.(?=\d)", decimal, KINDS[kind]).replace("|", separator).replace("\n", end)
        frame = read(text.encode(encoding))
        assert list(frame) == ["east", "west"], separator
        np.testing.assert_array_equal(frame, VALUES)


@pytest.mark.parametrize("leads", [["2031 5 1 ", "2031 5 1 ", "2031 5 2 "], ["61 1 1 ", "61 1 2 ", "61 1 3 "]])
def test_a_date_without_names(read, leads):
    np.testing.assert_array_equal(read(table("", leads).replace("|", " ")), VALUES)


@pytest.mark.parametrize(
    ("text", "nodes"),
    [
        ("T D M\n20 5 1\n21 5 2\n22 5 3\n", "T D M"),
        ("M D\n3 1\n3 2\n3 3\n", "M D"),
        ("Y M D\n20 5 1\n18 7 9\n21 4 3\n", "Y M D"),
        ("Yr Mo Dy T D M H\n99 3 1 4 5 6 7\n99 3 2 5 6 7 9\n99 3 3 4 7 8 11\n", "T D M H"),
        ("year M D\n2029 5 1\n2030 6 2\n2031 7 3\n", "M D"),
        ("year month day min max\n2031 5 1 4 9\n2031 5 2 5 11\n2031 5 3 6 12\n", "min max"),
        ("year month day mm\n2031 5 1 4\n2031 5 2 5\n2031 5 3 6\n", "mm"),
        ("time HR Mo Mn\n9:00 20 3 4\n9:10 21 4 5\n9:20 22 5 7\n", "HR Mo Mn"),
        ("YYYYMMDD HH DD\n20310501 1 20\n20310501 2 10\n20310501 3 30\n", "DD"),
        ("time count uv_index\n9:00 3 1\n9:10 7 2\n9:20 12 3\n", "count uv_index"),
    ],
)
def test_nodes_with_the_names_of_dates_or_counters_stay(read, text, nodes):
    assert list(read(text)) == nodes.split()


@pytest.mark.parametrize(
    "head", ["Yr,Mo,Dy,10cm,20cm", "# Yr,Mo,Dy,10cm,20cm", '"Yr","Mo","Dy","10cm","20cm" \n,,,°C,°C']
)
def test_names_that_start_with_a_number(read, head):
    assert list(read(table(head, ["99|3|1|", "99|3|2|", "99|3|3|"]).replace("|", ","))) == ["10cm", "20cm"]


def test_a_counter_of_any_name_is_dropped_or_named(read):
    counter = [*range(250, 256), *range(6)]
    noise = np.random.default_rng(0).random(12)
    assert list(read(pd.DataFrame({"Messung": counter, "a": noise}).to_csv(index=False))) == ["a"]
    assert list(read(pd.DataFrame({"a": noise, "b": counter}).to_csv(index=False))) == ["a", "b"]
    assert "'b', which counts like a record number" in read.warning


def test_a_dropped_column_can_show_the_decimal_mark(read):
    np.testing.assert_array_equal(read("X_Value\ta\n0,000000\t1,204\n0,500000\t1,208\n"), [[1.204], [1.208]])


@pytest.mark.parametrize("marks", [[-200], [-999], [9999], [99.9], [-9999, 9999], [-9999, -999], [-127], [6553.5]])
def test_a_sentinel_value_is_reported_unless_it_is_passed_as_missing(read, marks):
    values = np.random.default_rng(0).normal(20, 3, (40, 3)).round(1)
    holes = values.copy()
    for i, mark in enumerate(marks):
        values[i::9, 1] = mark
        holes[i::9, 1] = NAN
    text = pd.DataFrame(values).add_prefix("node").to_csv(index=False, sep=";", decimal=",")
    np.testing.assert_array_equal(read(text), values)
    assert f"missing={marks}" in read.warning
    for missing in (marks, list(map(str, marks))):
        np.testing.assert_array_equal(read(text, missing=missing), holes)
        assert read.warning == ""


def test_ordinary_repeated_values_are_not_reported_as_sentinels(read):
    rng = np.random.default_rng(0)
    columns = {
        "rain": (rng.exponential(2, 500) * (rng.random(500) < 0.1)).round(1),
        "door": rng.integers(2, size=500),
        "level": rng.integers(4, size=500),
        "humidity": rng.normal(90, 10, 500).clip(0, 99).round(),
        "pressure": rng.normal(1005, 3, 500).clip(999, None).round(),
    }
    read(pd.DataFrame(columns).to_csv(index=False))
    assert read.warning == ""


def test_missing_leaves_dates_and_names_alone_and_empties_a_dead_node(read):
    frame = read("Yr MM Dy a b\n99 3 1 MM 99.0\n99 3 2 4.5 99\n", missing=[99, "MM"])
    assert frame.attrs["dropped"] == ["Yr", "MM", "Dy", "b"]
    np.testing.assert_array_equal(frame, [[NAN], [4.5]])


@pytest.mark.parametrize(
    ("text", "way_out", "rows"),
    [
        ("t,a\n1,5\n2,6\n7,4\n", {"time": "t"}, 3),
        ("a,b\n1,2\n3,OVER\n", {"missing": ["OVER"]}, 2),
        ("a,b\nc,d\ne,g\n1,2\n", {"skip_lines": [2, 3]}, 1),
        ("1.5,2\n3,4\n5,6\na,b\n" + "7,8\n" * 300, {"skip_lines": range(1, 4)}, 300),
        ("p,q,r,a\n" + "".join(f"61,1,{day},0.5\n" for day in range(1, 10)), {"columns": ["a"]}, 9),
    ],
)
def test_an_ambiguous_table_names_an_option_that_resolves_it(read, text, way_out, rows):
    with pytest.raises(ValueError, match=f"{next(iter(way_out))}="):
        read(text)
    assert len(read(text, **way_out)) == rows


@pytest.mark.parametrize("title", ["", "Site,Brest\n\n", "# moved, again\n", "# time and date,level\n"])
@pytest.mark.parametrize("names", ["count,min", "north,max", "V,A", "in,D", "time,H", "date,std", "date,k"])
def test_nodes_named_like_units_or_hours_stay_nodes(read, title, names):
    is_timed = names.startswith(("time", "date"))
    first, second = ("2031-05-01", "2031-05-02") if is_timed else (4, 9)
    frame = read(f"{title}{names}\n{first},7\n{second},7\n")
    assert list(frame) == names.split(",")[is_timed:]
    assert frame.iloc[:, -1].tolist() == [7, 7]


@pytest.mark.skipif(not SHARED.exists(), reason="the sample files are not beside the checkout")
def test_the_shared_samples():
    samples = []
    for path in SHARED.glob("expected*.json"):
        samples += json.loads(path.read_text()).items()
    for name, expected in samples:
        with warnings.catch_warnings(action="ignore"):
            frame = read_readings(SHARED / name, **expected.get("options", {}))
        assert "columns" not in expected or list(frame) == expected["columns"], name
        np.testing.assert_array_equal(frame, np.array(expected["rows"], dtype=float), name)
