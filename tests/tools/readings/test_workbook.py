import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pytest

from oac_core.tools.readings.text import MAX_BYTES

VALUES = [[1.234, 20], [np.nan, 1e-7], [-2.5, 21.125]]
ROWS = [[1.234, 20], [None, 1e-7], [-2.5, 21.125]]


def workbook(cells=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    for place, value in dict(cells).items():
        sheet[place] = value
    saved = io.BytesIO()
    book.save(saved)
    return saved.getvalue()


@pytest.mark.parametrize(
    "time",
    [
        lambda i: datetime.datetime(2031, 5, 1, i),
        lambda i: datetime.date(2031, 5, i + 1),
        lambda i: datetime.time(i, 30),
        lambda i: datetime.timedelta(hours=20 * i),
        lambda i: f"1.5.2031 {i}:00",
    ],
)
@pytest.mark.parametrize("margin", [[], [None]])
def test_a_title_units_and_a_time_column(read, time, margin):
    head = [["Greenhouse, week 3"], ["Site", "Brest"], [], ["when", "north\nwall", '"south"'], [None, "°C", "°C"]]
    frame = read(workbook(log=[margin + row for row in head + [[time(i), *row] for i, row in enumerate(ROWS)]]))
    assert list(frame) == ["north wall", '"south"']
    np.testing.assert_array_equal(frame, VALUES)


def test_sheets_by_name_and_place(read):
    book = workbook(first=[["a"], [1.5]], second=[["a", "b"], *ROWS])
    assert read(book).shape == (1, 1) and "sheet= picks another" in read.warning
    for sheet in (1, "second"):
        np.testing.assert_array_equal(read(book, sheet=sheet), VALUES)
    for sheet in (2, -1, "third"):
        with pytest.raises(ValueError, match=r"one of \['first', 'second'\]"):
            read(book, sheet=sheet)
    with pytest.raises(ValueError, match="'notes' of.*sheet="):
        read(workbook(notes=[["Read me"]], log=ROWS))


def test_the_options_for_text_hold(read):
    rows = [["time", "node", "temp"], [0, 7, "1,5"], [0, 8, 2.25], [1, 7, -999], [1, 8, "#N/A"], ["Total", None, 9]]
    options = {"time": "time", "node": "node", "value": "temp", "missing": [-999], "decimal": ",", "skip_lines": [6]}
    np.testing.assert_array_equal(read(workbook(log=rows), **options), [[1.5, 2.25], [np.nan, np.nan]])


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"B3": "#DIV/0!"}, "line 3, column 'b': '#DIV/0!'"),
        ({"B3": True}, "line 3, column 'b': 'True'"),
        ({"B3": "=A2+1"}, "cell B3 holds a formula that was never computed"),
        ({"XFD9000": 1}, "past the limit"),
    ],
)
def test_faults_are_named(read, cells, message):
    with pytest.raises(ValueError, match=message):
        read(workbook(cells, log=[["a", "b"], *ROWS]))


def test_the_limit_holds_for_what_it_unpacks_to(read):
    packed = io.BytesIO(workbook(log=ROWS))
    with pytest.raises(ValueError, match="not a whole .xlsx"):
        read(packed.getvalue()[:-200])
    with zipfile.ZipFile(packed, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings2.xml", b" " * MAX_BYTES)
    with pytest.raises(ValueError, match="unpacks to 20,0"):
        read(packed.getvalue())
