import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from oac_core.tools.readings import read_readings
from oac_core.tools.readings.text import MAX_BYTES, MAX_LINES

NAN = np.nan
SAMPLE = pd.DataFrame({"Küche": [20.5, -1.25, 3.0, 18.5], "t1": [19.0, NAN, 21.75, 0.5], "T": [1.5, 2.5, 3.5, 4.5]})
CLEAN = SAMPLE.to_csv(index=False, lineterminator="\n")
HEAD, *ROWS = CLEAN.splitlines()
BODY = "\n".join(ROWS) + "\n"
MOLENE = Path(__file__).parents[4] / "shared" / "data" / "molene_temperature.csv"


def assert_sample(frame, dropped=()):
    pd.testing.assert_frame_equal(frame, SAMPLE, check_exact=True, check_index_type=True)
    assert frame.attrs["dropped"] == list(dropped)


def test_a_clean_file_reads_without_a_warning(read):
    assert_sample(read(CLEAN))
    assert read.warning == ""


DIALECTS = [(",", "."), (",", ","), (";", ","), (";", "."), ("\t", ","), ("|", "."), (" ", "."), (" ", ",")]


@pytest.mark.parametrize(("sep", "decimal"), DIALECTS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_every_dialect_encoding_and_line_end(read, sep, decimal, encoding):
    for end, title in [("\n", ""), ("\r\n", "Greenhouse readings, week 3\n\n"), ("\r", "Greenhouse\n")]:
        text = title + SAMPLE.to_csv(index=False, sep=sep, decimal=decimal, na_rep="NA", lineterminator="\n")
        assert_sample(read(text.replace("\n", end).encode(encoding)))


@pytest.mark.parametrize(
    "text",
    [
        "Greenhouse,,\n,,\n" + CLEAN + ",,\n,,\n",
        "Site,Brest,\nInterval,10,\n" + CLEAN,
        "2024-01-31\n" + CLEAN,
        "2024,,\n" + CLEAN,
        "sep=;\n" + CLEAN.replace(",", ";"),
        '# a 5" probe, outdoors\n' + CLEAN + "# end\n",
        "# " + CLEAN,
        f"{HEAD}\n°C,°C,°C\n{BODY}",
        f"{HEAD}\n[K],[K],[K]\n{BODY}",
        f"{HEAD}\n-,-,-\n{BODY}",
        f"```csv\n{CLEAN}```\n",
        CLEAN.replace("\n", "\n\n"),
        CLEAN.replace("\n", ",\n"),
        HEAD + "\n" + BODY.replace("\n", ",\n"),
        HEAD + ",\n" + BODY,
        CLEAN.replace(",", ", "),
        CLEAN.replace("-", "\u2212").replace(",", "\xa0,"),
        CLEAN.rstrip(),
        SAMPLE.to_csv(index=False, quoting=1),
        SAMPLE.to_csv(index=False, float_format="%.6E"),
        SAMPLE.to_string(index=False),
        *(SAMPLE.to_csv(index=False, na_rep=gap) for gap in ["NaN", "n/a", "#N/A", "null", "-", "?"]),
    ],
)
def test_decorations_change_nothing(read, text):
    assert_sample(read(text))


@pytest.mark.parametrize("sep", [",", ";", " "])
@pytest.mark.parametrize(
    "times",
    [
        {"when": [f"2024-01-0{i}T10:00:00+01:00" for i in range(1, 5)]},
        {"when": [f"1/{i}/2024 3:00 PM" for i in range(1, 5)]},
        {"when": [f"Jan {i}, 2024" for i in range(1, 5)]},
        {"Tag": ["31.01.2024"] * 4, "Uhr": ["9:00", "9:10", "9:20", "9:30"]},
        {"timestamp": [1700000000, 1700000061, 1700000119, 1700000180]},
        {"Elapsed time (s)": [0, 0.5, 1.1, 1.5]},
        {"t": [0, 0.1, 0.2, 0.3]},
        {"Unnamed: 0": [0, 1, 2, 3], "date": [20240101, 20240102, 20240103, 20240104]},
    ],
)
def test_time_columns_are_dropped(read, times, sep):
    text = pd.DataFrame(times).join(SAMPLE).to_csv(index=False, sep=sep, na_rep="NA")
    assert_sample(read(text), dropped=times)


@pytest.mark.parametrize("index", [[0, 1, 2, 3], [1, 2, 3, 4], [7, 2, 40, 11], [0, 1, 0, 1], list("wxyz")])
def test_a_saved_index_is_dropped(read, index):
    frame = SAMPLE.set_axis(index)
    as_r_writes = frame.to_csv(index_label=False, sep=" ", na_rep="NA")
    for text in [frame.to_csv(), frame.to_csv(quoting=2), frame.to_string(), as_r_writes]:
        assert_sample(read(text), dropped=["Unnamed: 0"])


@pytest.mark.parametrize(
    ("text", "names", "values"),
    [
        ("1.5,,3\n4,5,6\n", ["0", "1", "2"], [[1.5, NAN, 3], [4, 5, 6]]),
        ("Title,,\n1.5,,\n4,5,6\n", ["0", "1", "2"], [[1.5, NAN, NAN], [4, 5, 6]]),
        ("NA,NA\n1.5,2\n", ["0", "1"], [[NAN, NAN], [1.5, 2]]),
        ("20,25,21\n22,23,24\n", ["0", "1", "2"], [[20, 25, 21], [22, 23, 24]]),
        ("0,1,2\n1.5,2.5,3.5\n", ["0", "1", "2"], [[1.5, 2.5, 3.5]]),
        (",0,1\n0,1.5,2.5\n1,3.5,4.5\n", ["0", "1"], [[1.5, 2.5], [3.5, 4.5]]),
        ("time,101,205\n10:00,1,2\n", ["101", "205"], [[1, 2]]),
        ("room a  room b\n1.5  2.5\n", ["room a", "room b"], [[1.5, 2.5]]),
        ("time a b\n2024-01-01 10:00 1 2\n", ["a", "b"], [[1, 2]]),
        ('"room\na",b\n1,2\n', ["room a", "b"], [[1, 2]]),
        ('"a" wall,b\n1,2\n', ['"a" wall', "b"], [[1, 2]]),
        ('a,b,note\n1,2,"open\n3,4,\n', ["a", "b"], [[1, 2], [3, 4]]),
        ("a,a,a.1\n1,2,3\n", ["a", "a.2", "a.1"], [[1, 2, 3]]),
        ("Marker 1,PM\n1,2\n", ["Marker 1", "PM"], [[1, 2]]),
        ("T,b\n1,5\n2,3\n3,4\n", ["T", "b"], [[1, 5], [2, 3], [3, 4]]),
        ("1/2/2024 3:00 PM 1.5 2\n", ["3", "4"], [[1.5, 2]]),
        ("a,dead,b\n1,,2\n", ["a", "b"], [[1, 2]]),
        ("a,b\n#N/A,2\n,\nNA,NA\n3,4\n", ["a", "b"], [[NAN, 2], [NAN, NAN], [3, 4]]),
        ("time,a,b\n9:00,,\n9:10,1,2\n", ["a", "b"], [[NAN, NAN], [1, 2]]),
        ("temp,t\n1,5\n2,3\n3,4\n", ["temp", "t"], [[1, 5], [2, 3], [3, 4]]),
        ('a,b\n"1,234.5","2,000"\n', ["a", "b"], [[1234.5, 2000]]),
        ("a;b;c\n1.234,5;2.000;1\u202f000,5\n", ["a", "b", "c"], [[1234.5, 2000, 1000.5]]),
        ("a,b\n1.234,2.345\n", ["a", "b"], [[1.234, 2.345]]),
        ("a\n1.5\n2.5\n", ["a"], [[1.5], [2.5]]),
    ],
)
def test_small_tables(read, text, names, values):
    frame = read(text)
    assert list(frame) == names
    np.testing.assert_array_equal(frame, values)


@pytest.mark.parametrize(
    ("text", "line", "way_out", "values"),
    [
        ("a\n1,5\n2,5\n", 2, {"decimal": ","}, [[1.5], [2.5]]),
        ('"Temp,C"\n1,5\n2,5\n', 2, {"decimal": ","}, [[1.5], [2.5]]),
        ("at,a\n1700000000,5\n1700000060,6\n1700000121,4\n", 2, {"columns": ["a"]}, [[5], [6], [4]]),
        ("1,5\n2,5\n", 1, {"separator": ","}, [[1, 5], [2, 5]]),
        ("a\n1 234\n2 345\n", 2, {"separator": ";"}, [[1234], [2345]]),
        ("a;b\n1,234;5\n", 2, {"decimal": ","}, [[1.234, 5]]),
        ("a;b\n1.234;5\n", 2, {"decimal": ","}, [[1234, 5]]),
        ('a,b\n1.5,2\n"1,234",5\n', 3, {"decimal": "."}, [[1.5, 2], [1234, 5]]),
        ("101,205\n1.5,2.5\n", 1, {"header": True}, [[1.5, 2.5]]),
        ("101,205,317\n20,21,20\n", 1, {"header": True}, [[20, 21, 20]]),
        ("0,1,2\n3,1,2\n", 1, {"header": False}, [[0, 1, 2], [3, 1, 2]]),
        ("1a,1b\n1.5,2.5\n", 1, {"header": True}, [[1.5, 2.5]]),
        ("0,5.5\n1,6.5\n2,4.5\n", 1, {"columns": [1]}, [[5.5], [6.5], [4.5]]),
        ("t,a\n1,5\n2,6\n7,4\n", 2, {"columns": ["a", "t"]}, [[5, 1], [6, 2], [4, 7]]),
        (",a\n0.5,1\n0.2,2\n", 2, {"columns": ["a"]}, [[1], [2]]),
        ("a,note\n1,door open\n", 2, {"columns": ["a"]}, [[1]]),
        ("a,b\nfoo,bar\n1,2\n", 1, {"skip_lines": [2]}, [[1, 2]]),
        ("time,a\n9:00,1\n9:10,2\nTotal,3\n", 4, {"skip_lines": [4]}, [[1], [2]]),
        ("time,a\n9:00,1\n9:10,2\n,3\n", 4, {"skip_lines": [4]}, [[1], [2]]),
        ("a,b\n1,2\n3,4\nEnd of log\n", 4, {"skip_lines": [4]}, [[1, 2], [3, 4]]),
        ("ĺŤ,b\n1,2\n".encode("cp1250"), 1, {"encoding": "cp1250"}, [[1, 2]]),
    ],
)
def test_an_ambiguity_names_its_line_and_a_way_out_that_works(read, text, line, way_out, values):
    with pytest.raises(ValueError, match=rf"lines? {line}\b.*{next(iter(way_out))}="):
        read(text)
    np.testing.assert_array_equal(read(text, **way_out), values)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1.5,2.x,3.5\n4.5,5.5,6.5\n", "line 1, column '1': '2.x' is not a number"),
        ("2.x\n4.5\n", "line 1, column '0': '2.x'"),
        ('Title\r\n\r\n# note\r\n"a\r\nb",c\r\n1,2\r\n\r\n3,oops\r\n', "line 8, column 'c': 'oops'"),
        ("a,b\n1,2\n#DIV/0!,3\n", "line 3, column 'a'"),
        ("a,b\nERR,ERR\n1,2\n", "lines 1 and 2"),
        ("a,b,c\nERR,,\n1,2,3\n", "line 2, column 'a'"),
        ("a,b\n1,inf\n", "line 2, column 'b': 'inf'"),
        ("a,b\n1,1e999\n", "line 2, column 'b': '1e999'"),
        ("a;b\n1,5;2\n01.05.2024;3\n", "line 3, column 'a'"),
        ("a;b\n1,5;2\n1.5;3\n", "decimal marks differ: line 3"),
        ("a b c\n1 2 3\n4   6\n7 8 9\n", "line 3 has 2 cell"),
        ("a,b,c\n1,2,3\n4,5\n", "line 3 has 2 cell"),
        ("a,b\n1,2\n3,4,5\n", "line 3 has 3 cell"),
        ("a,b\n1,5,2,5\n", "line 1 has 2 names, but rows have 4"),
        ("a,b\n21,5,3\n22,7,4\n", "line 1 has 2 names, but rows have 3"),
        ("Zeit;a\n9:00;1\n9:10;2\nMittelwert;1,5\n", "line 4: 'Mittelwert'"),
        ("room a room b\n1.5 2.5\n", "line 1 has 4 names"),
        ('a,b\n1,"2\n3,4\n', "line 2, column 'b': '\"2' is not a number"),
        ('a,b\n1,2\n"3"4,5\n', "line 3, column 'a'"),
        ('"1.5,2\n3,4.5\n5,6.5\n', "line 1: ['\"1.5', '2']"),
        ("", "no readings"),
        (" \n,,\n", "no readings"),
        ("a,b\n", "no readings"),
        ("time\n9:00\n", "no readings"),
        (bytes(range(256)), "binary"),
        pytest.param("1\n" * (MAX_LINES + 1), "past the limit", id="too many lines"),
    ],
)
def test_faults_are_named(read, text, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        read(text)


def test_the_warning_names_skipped_lines_and_bare_totals(read):
    read("Title\na,b\n1,2\n,\n3,4\n5,7\n9,13\n")
    assert "skipped line 1, 4" in read.warning
    assert "line 7, which looks like totals" in read.warning


@pytest.mark.parametrize(
    "option",
    [
        *({"columns": value} for value in ["T", 3, [], ["nope"], ["T", "T"]]),
        *({"skip_lines": value} for value in [2, [0], "1"]),
        {"missing": [[-999]]},
        {"header": 0},
        {"decimal": ";"},
        {"separator": "ab"},
    ],
)
def test_bad_options_are_named(read, option):
    with pytest.raises((ValueError, TypeError), match=f"{next(iter(option))}="):
        read(CLEAN, **option)


def test_what_is_no_small_text_file_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "book.xlsx", "w") as book:
        book.writestr("xl/workbook.xml", "<workbook/>")
    with open(tmp_path / "big.csv", "wb") as big:
        big.truncate(MAX_BYTES + 1)
    (tmp_path / "clean.csv").write_text(CLEAN, encoding="utf-8")
    for path, message in [
        (tmp_path / "book.xlsx", "as CSV"),
        (tmp_path / "big.csv", "past the limit"),
        (tmp_path, "Is a directory|Permission denied"),
        (tmp_path / "absent.csv", "No such file"),
        ((tmp_path / "clean.csv").as_uri(), "No such file"),  # pandas would open this URL
    ]:
        with pytest.raises(ValueError, match=message):
            read_readings(path)
    with pytest.raises(TypeError, match="NoneType"):
        read_readings(None)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(data=st.data(), dialect=st.sampled_from(DIALECTS), index=st.booleans(), width=st.integers(2, 5))
def test_round_trip_is_exact(read, data, dialect, index, width):
    row = st.lists(st.floats(allow_infinity=False), min_size=width, max_size=width)
    # The first row shows the decimal mark and keeps every column from being empty.
    frame = pd.DataFrame([[0.5] * width, *data.draw(st.lists(row, max_size=6))]).add_prefix("node")
    text = frame.to_csv(sep=dialect[0], decimal=dialect[1], index=index, na_rep="NA")
    pd.testing.assert_frame_equal(read(text), frame, check_exact=True)


@pytest.mark.skipif(not MOLENE.exists(), reason="the Molène temperatures are not beside the checkout")
def test_real_weather_stations():
    frame = read_readings(MOLENE)
    assert frame.shape == (744, 37)
    pd.testing.assert_frame_equal(frame, pd.read_csv(MOLENE))
