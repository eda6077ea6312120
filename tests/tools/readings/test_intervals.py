import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

from oac_core import read_readings

NAMED = {"time": "time", "node": "node", "value": "temp"}
# Two nodes report across midnight. One interval has two readings of b, one has no line, and the last lacks b.
SECONDS = [0, 8, 301, 310, 599, 903]
NODES = ["a", "b", "a", "b", "b", "a"]
VALUES = [20.5, 11.25, 21.5, 12.0, 13.0, 19.75]
WANTED = [[20.5, 11.25], [21.5, 12.5], [19.75, np.nan]]
TIMES = pd.Timestamp("2031-05-13 23:55") + pd.to_timedelta(SECONDS, unit="s")
UNIX = (TIMES - pd.Timestamp(0)) // pd.Timedelta("1s")
FORMATS = [
    *["%m/%d/%y %H:%M", "%d.%m.%y %H:%M:%S", "%Y/%m/%d %I:%M %p"],
    *["%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%dT%H:%M:%S+05:30", "%Y-%m-%d %H:%M:%S,250"],
    *["%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d %b %Y %H:%M", "%Y%m%d%H%M%S", "%Y%m%d%H%M", "%Y%m%dT%H%M%S"],
]
TIME_COLUMNS = [
    *[{"time": TIMES.strftime(form)} for form in FORMATS],
    {"time": UNIX},
    {"time": UNIX + 0.25},
    {"timestamp": UNIX * 1000},
    {"timestamp": UNIX * 10**9},
    {"Elapsed (s)": np.add(SECONDS, 0.5)},
    {"millis": np.multiply(SECONDS, 1000)},
    {"time": (TIMES - pd.Timedelta("3h")).strftime("%H:%M:%S")},
    {"date": TIMES.strftime("%d/%m/%Y"), "time": TIMES.strftime("%H:%M:%S")},
    {"time": TIMES.strftime("%H:%M:%S"), "date": TIMES.strftime("%Y-%m-%d")},
    {"date": TIMES.strftime("%Y%m%d"), "hour": TIMES.hour, "minute": TIMES.minute},
]


def long_table(times):
    return pd.DataFrame(times | {"node": NODES, "temp": VALUES})


def wide_table(times):
    return pd.DataFrame(times).join(long_table(times).pivot(columns="node", values="temp"))


@pytest.mark.parametrize("dialect", [{}, {"sep": ";", "decimal": ","}])
@pytest.mark.parametrize("times", TIME_COLUMNS, ids=lambda times: str([cells[1] for cells in times.values()]))
def test_every_form_of_time_gives_the_same_means(read, times, dialect):
    long = long_table(times).to_csv(index=False, **dialect)
    np.testing.assert_array_equal(read(long, **NAMED | {"time": list(times)}, every="5min"), WANTED)
    wide = wide_table(times).to_csv(index=False, **dialect)
    np.testing.assert_array_equal(read(wide, every="5min"), WANTED)
    np.testing.assert_array_equal(read(wide, every="5min", columns=["b", "a"]), np.fliplr(WANTED))


@pytest.mark.parametrize("times", [{"time": TIMES}, {"date": TIMES.date, "time": TIMES.time}])
def test_a_workbook_with_cells_of_dates_and_times(tmp_path, times):
    book = openpyxl.Workbook()
    table = wide_table(times).astype(object)
    book.active.append(list(table))
    for row in table.where(table.notna(), None).to_numpy():
        book.active.append(list(row))
    book.save(tmp_path / "log.xlsx")
    with pytest.warns(UserWarning, match="dropped column 'time'"):
        np.testing.assert_array_equal(read_readings(tmp_path / "log.xlsx", every="5min"), WANTED)


def test_a_time_in_five_columns(read):
    times = {"day": TIMES.day, "month": TIMES.month, "year": TIMES.year, "hh": TIMES.hour, "mm": TIMES.minute}
    text = wide_table(times).to_csv(index=False)
    np.testing.assert_array_equal(read(text, every="5min", time=list(times)), WANTED)
    with pytest.raises(ValueError, match="'hh' may be a node or a part of the time"):
        read(text, every="5min")  # the hour never advances within a day


def test_unsorted_dates_are_sorted_and_repeated_lines_are_averaged(read):
    table = long_table({"time": TIMES})
    np.testing.assert_array_equal(read(table[::-1].to_csv(index=False), **NAMED, every="5min"), WANTED)
    assert read.warning == ""
    shuffled = table.iloc[[2, 0, 5, 4, 1, 3, 0]].to_csv(index=False)
    np.testing.assert_array_equal(read(shuffled, **NAMED, every=datetime.timedelta(minutes=5)), WANTED)
    assert "goes back at line 3" in read.warning


def test_one_offset_keeps_its_own_midnight_and_several_meet_in_utc(read):
    text = "time,a\n2031-05-01T00:10+05:30,1.5\n2031-05-01T23:50+05:30,2.5\n2031-05-02T00:10+05:30,7.5\n"
    np.testing.assert_array_equal(read(text, every="1D"), [[2], [7.5]])
    text = "time,a,b\n2031-05-01T10:01+02:00,1.5,\n2031-05-01T08:02Z,,2.5\n2031-05-01T10:03+01:00,3.5,\n"
    np.testing.assert_array_equal(read(text, every="5min"), [[1.5, 2.5], [3.5, np.nan]])
    assert "rounded in UTC" in read.warning


def test_day_and_month_may_stay_unknown_if_the_rows_are_the_same(read):
    text = "time,a\n01/05/2031 10:01,1.5\n01/05/2031 10:02,2.5\n02/05/2031 10:01,7.5\n"
    np.testing.assert_array_equal(read(text, every="5min"), [[2], [7.5]])
    with pytest.raises(ValueError, match="the day or the month"):
        read(text, every="7D")


def test_quantities_are_not_mixed_in_silence(read):
    text = "time,node,field,temp\n9:00,a,t,20.5\n9:0{},a,rh,60.5\n9:02,a,t,21.5\n9:03,b,t,18.5\n"
    np.testing.assert_array_equal(read(text.format(0), **NAMED, every="5min", where={"field": "t"}), [[21, 18.5]])
    with pytest.raises(ValueError, match="where={'field': 't'}"):
        read(text.format(0), **NAMED, every="5min")
    read(text.format(1), **NAMED, every="5min")
    assert "where={'field': 't'}" in read.warning


def test_a_mean_does_not_hide_a_sentinel(read):
    text = "time,a\n9:00,20.5\n9:01,-999\n9:05,21.5\n9:06,22.5\n"
    read(text, every="5min")
    assert "missing=[-999]" in read.warning
    np.testing.assert_array_equal(read(text, every="5min", missing=-999), [[20.5], [22]])


@pytest.mark.parametrize("every", ["", "5", "soon", "5m", "1MS", "1W", "0s", "-5min", 5, True, ["5min"]])
def test_a_bad_interval_is_named(read, every):
    with pytest.raises(ValueError, match="every=.* must be a positive interval"):
        read("time,a\n9:00,1.5\n", every=every)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1.5,2.5\n0.5,3.5\n", "every= needs the time of each row"),
        ("time,a\n01/02/2031 9:00,1.5\n02/01/2031 9:00,2.5\n", "the day or the month may come first"),
        ("time,a\n2031-05-01 9:00Z,1.5\n2031-05-01 9:01,2.5\n", "line 3: .* has no time zone"),
        ("time,a\n2031-05-01 09:00,1.5\n2031-05-32 09:00,2.5\n2031-06-01 09:00,2.5\n", "line 3: every= cannot read"),
        ("time,a\n9:00,1.5\n,2.5\n9:10,3.5\n", "line 3 has no 'time'"),
        ("time,a\n23:50,1.5\n23:55,2.5\n00:00,3.5\n", "goes back at line 4 .* a new day"),
        ("time,a\n23:58,1.5\n00:03,2.5\n", "goes back at line 3"),
        ("time,a\n58:01,1.5\n59:01,2.5\n", "in hours or in minutes"),
        ("time,a\n30/04/30 9:00,1.5\n01/05/30 9:00,2.5\n", "ambiguous"),
        ("time,a\n1935396000,1.5\nNA,2.5\n1935396400,3.5\n", "line 3: every= cannot read 'NA'"),
        ("time,node,temp\n9:00,1,1.5\n9:01,2,2.5\n9:02,1,2.5\n", "which node each row is from"),
        ("time,a\n9:00,\n9:01,\n", "there are no readings"),
        ("time,a\n0,1.5\n300,2.5\n700,3.5\n", "needs the unit of the times"),
        ("date,Elapsed (s),a\n2031-05-01,10,1.5\n2031-05-01,12,2.5\n", "do not form one date and time"),
    ],
)
def test_doubtful_times_are_refused(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text, every="5min")


def test_own_clocks_get_a_warning_that_names_every(read):
    assert len(read(long_table({"time": TIMES}).to_csv(index=False), **NAMED)) == len(TIMES)
    assert "every=" in read.warning
    assert len(read(wide_table({"time": TIMES}).to_csv(index=False))) == len(TIMES)
    assert "every=" in read.warning


@pytest.mark.parametrize("nodes", [1, 2, 10])
def test_ordinary_gaps_get_no_such_warning(read, nodes):
    values = np.sin(np.arange(30 * nodes)).reshape(30, nodes)
    values.flat[::3] = np.nan
    table = pd.DataFrame(values, index=pd.date_range("2031-05-01", periods=30, name="time")).add_prefix("n")
    read(table.to_csv())
    assert "every=" not in read.warning
