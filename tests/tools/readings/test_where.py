"""What a column is does not depend on the rows that `where` keeps."""

import numpy as np
import pandas as pd
import pytest

ROWS = 24
FIELDS = {
    "alternating": ["temp", "hum"] * 12,
    "in blocks": ["temp"] * 12 + ["hum"] * 12,
    "uneven": ["temp", "hum", "hum", "temp", "hum", "hum", "hum", "hum"] * 3,
    "rare": ["hum"] * 5 + ["temp"] + ["hum"] * 18,
}


def log(order):
    readings = np.random.default_rng(0).normal(20, 3, (ROWS, 2)).round(1)
    table = pd.DataFrame(readings, columns=["north", "south"])
    table.insert(0, "field", FIELDS[order])
    return table


def test_a_record_number_is_dropped_although_the_kept_rows_skip_numbers(read):
    text = "Number,time,field,a,b\n1,9:00,temp,7.5,3\n2,9:00,hum,61,58\n3,9:10,temp,6.5,4\n4,9:10,hum,60,59\n"
    assert read(text, where={"field": "temp"}).to_dict("list") == {"a": [7.5, 6.5], "b": [3, 4]}


@pytest.mark.parametrize("order", FIELDS)
@pytest.mark.parametrize("position", [0, 1])
@pytest.mark.parametrize("name", ["Number", "No", "sample", "RECORD", "tally", "unit", "lat", "seq", "t"])
def test_every_filter_gives_the_same_nodes(read, order, position, name):
    table = log(order)
    within_series = table.groupby("field").cumcount()
    others = {
        "unit": table.field.map({"temp": "C", "hum": "percent"}),
        "lat": table.field.map({"temp": 59.3, "hum": 57.7}),
        "seq": within_series + 1,
        "t": within_series / 2,
    }
    table.insert(position, name, others.get(name, range(1, ROWS + 1)))
    for field in ("temp", "hum"):
        frame = read(table.to_csv(index=False), where={"field": field})
        assert frame.to_dict("list") == table.loc[table.field == field, ["north", "south"]].to_dict("list")
        assert "kept" not in read.warning


def test_a_node_that_counts_in_the_kept_rows_by_accident_stays(read):
    table = log("uneven").rename(columns={"north": "count"})
    table["count"] = np.arange(ROWS) * 7 % 11
    table.loc[table.field == "temp", "count"] = range(3, 9)
    assert list(read(table.to_csv(index=False), where={"field": "temp"})) == ["count", "south"]
    assert "kept column 'count'" in read.warning


@pytest.mark.parametrize("header", [True, False])
def test_a_counter_that_only_the_whole_file_makes_doubtful_is_named(read, header):
    table = log("uneven")
    table.insert(3 if header else 0, "tally", range(1, ROWS + 1))
    read(table.to_csv(index=False, header=header), where={"field" if header else 1: "temp"})
    assert f"kept column {'tally' if header else '0'!r}" in read.warning


def test_a_date_in_three_columns_is_found_from_all_rows(read):
    rows = [f"2031,5,{1 + i // 2},{field},{i * 7 % 5}.5" for i, field in enumerate(FIELDS["rare"])]
    assert read("\n".join(rows), header=False, where={3: "temp"}).to_dict("list") == {"4": [0.5]}


def test_the_words_and_units_of_other_series_do_not_hide_a_node(read):
    series = ["temp,7.5 °C,3 °C", "state,on,on", "mode,eco,eco", "hum,61 %,off"]
    text = "time,field,a,b\n" + "".join(f"9:0{minute},{row}\n" for minute in range(3) for row in series)
    assert read(text, where={"field": "temp"}).to_dict("list") == {"a": [7.5] * 3, "b": [3] * 3}
    assert read(text, where={"field": "hum"}).to_dict("list") == {"a": [61] * 3}


@pytest.mark.parametrize("where", [None, {"field": "temp"}])
def test_a_count_that_is_written_with_decimals_gets_a_warning(read, where):
    table = log("alternating")
    table.insert(0, "Number", np.arange(1.0, ROWS + 1))
    if where is None:
        table = table.drop(columns="field")
    read(table.to_csv(index=False), where=where)
    assert "kept column 'Number'" in read.warning
