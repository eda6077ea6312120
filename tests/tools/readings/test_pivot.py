import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

NAMED = {"time": "time", "node": "node", "value": "temp"}
FORMATS = ["%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%S+01:00", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p", "%Y%m%d%H%M"]


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 99), form=st.sampled_from(FORMATS), dialect=st.sampled_from([",.", ";,", "\t."]))
def test_shuffled_readings_come_back_as_the_wide_table(read, seed, form, dialect):
    rng = np.random.default_rng(seed)
    wide = pd.DataFrame(rng.normal(20, 3, (12, 3)).round(2), columns=["n1", "n2", "n10"])
    wide.iloc[::4, 0] = np.nan
    times = pd.date_range("2031-12-25", periods=12, freq="19h").strftime(form)
    long = wide.assign(time=times).melt("time", var_name="node", value_name="temp").dropna().assign(battery=3.1)
    text = long.sample(frac=1, random_state=seed).to_csv(index=False, sep=dialect[0], decimal=dialect[1])
    pd.testing.assert_frame_equal(read(text, **NAMED), wide)
    assert read.warning == ""
    with pytest.raises(ValueError, match="time=, node= and value="):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "time,which,temp\n9:00,1,20.5\n9:00,2,19.5\n9:10,1,20.7\n9:10,2,19.1\n",
        "time,moteid,temp\n9:00,1,20.5\n9:01,2,19.5\n9:10,1,20.7\n9:11,2,19.1\n",
        "time,room,temp\n9:00,hall,20.5\n9:01,attic,19.5\n9:10,hall,20.7\n9:11,attic,19.1\n",
    ],
)
def test_the_error_without_options_names_them(read, text):
    with pytest.raises(ValueError, match="time=, node= and value="):
        read(text)


def test_a_time_in_two_columns_of_a_file_without_names(read):
    text = "2031-05-02 9:00 2 -999\n2031-05-01 9:00 2 19.5\n2031-05-01 9:00 1 20.5\n2031-05-02 9:00 1 20.7\n"
    frame = read(text, time=[0, 1], node=2, value=3, missing=-999, columns=[2, 1])
    np.testing.assert_array_equal(frame, [[19.5, 20.5], [np.nan, 20.7]])


def test_dates_that_read_two_ways_follow_the_order_of_the_file(read):
    rows = ["02/01/2031,a,2", "01/02/2031,a,3", "02/02/2031,a,4", "01/01/2031,b,5", "02/01/2031,b,6"]
    np.testing.assert_array_equal(read("\n".join(["time,node,temp", *rows]), **NAMED).a, [np.nan, 2, 3, 4])
    read("time,node,temp\n02/01/2031,a,2\n01/02/2031,a,3\n", **NAMED)
    assert "order of the times is not clear" in read.warning


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ("9:00,a,1\n9:00,b,2\n09:00,a,3\n", NAMED, "lines 2 and 4 give two values for node 'a'"),
        ("9:00,a,1\n9:00,,2\n", NAMED, "line 3 has no 'node'"),
        ("9:00,a,1\n", {"node": "node"}, "all of time=, node= and value="),
        ("9:00,a,1\n", NAMED | {"value": "tmp"}, r"value='tmp' must name some of \['temp'\]"),
        ("9:00,a,1\n", NAMED | {"node": "time"}, "node='time'"),
        pytest.param("".join(f"{i},n{i},1\n" for i in range(1100)), NAMED, "round the times", id="no shared times"),
    ],
)
def test_faults_are_named(read, rows, options, message):
    with pytest.raises(ValueError, match=message):
        read("time,node,temp\n" + rows, **options)
