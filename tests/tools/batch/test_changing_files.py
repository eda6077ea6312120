import os
import pickle
from pathlib import Path

import pandas as pd
import pytest

from oac_core.tools.batch.cluster import execute_on_worker
from oac_core.tools.batch.folder import plan_points
from oac_core.tools.batch.notebooks import open_notebook
from oac_core.tools.batch.watch import FileWatch

PARAMETERS = "q = 1\nreadings = 'my.csv'"
READ = "emit(y=q * int(open(readings).read()))"
DATA = Path("my.csv")


def results():
    return pd.read_csv("out/results.csv", keep_default_na=False)


def test_points_that_read_other_content_are_named_and_run_again(oac, write_notebook):
    DATA.write_text("1")
    Path("new.csv").write_text("7")
    change = "if q == 2 and os.path.exists('new.csv'): os.replace('new.csv', readings)"
    command = ("sweep", write_notebook(PARAMETERS, change, READ), "q=1,2,3", "--jobs", 1, "--out", "out")
    status, text = oac(*command)
    assert status == 0 and "my.csv changed during the sweep" in text and "2 point(s)" in text
    assert ["my.csv changed" in error for error in results().oac_error] == [False, True, True]

    DATA.write_text("1")
    status, text = oac(*command)
    assert status == 0 and "2 run, 1 reused" in text and "changed" not in text
    assert results().y.tolist() == [1, 2, 3] and not any(results().oac_error)


def test_a_failure_on_content_that_was_restored_is_not_kept(oac, write_notebook):
    DATA.write_text("1")
    spoil = "if not os.path.exists('done'): open('done', 'w'); open(readings, 'w').write('half')"
    restore = "text = open(readings).read()\nif text != '1': open(readings, 'w').write('1')"
    command = ("sweep", write_notebook(PARAMETERS, spoil, restore, "emit(y=int(text))"), "--out", "out")
    status, text = oac(*command)
    assert status == 1 and "ValueError" in text and "my.csv changed" in text
    assert oac(*command)[0] == 0 and results().y.tolist() == [1]


def test_a_file_that_the_notebook_only_writes_gives_no_warning(oac, write_notebook):
    Path("log.txt").write_text("old")
    write = "print(q, file=open(log, 'a')); open(f'draft{q}', 'w').close(); os.replace(f'draft{q}', figure)"
    path = write_notebook("q = 1\nlog = 'log.txt'\nfigure = 'new.png'", write, "emit(y=q)")
    status, text = oac("sweep", path, "q=1,2", "--jobs", 2, "--out", "out")
    assert status == 0 and "changed" not in text and not any(results().oac_error)


def change_and_restore():
    before = DATA.stat()
    while DATA.stat().st_ctime_ns == before.st_ctime_ns:  # The file system's clock may be coarse.
        DATA.write_text("2")
    DATA.write_text("1")
    os.utime(DATA, ns=(before.st_atime_ns, before.st_mtime_ns))


def replace_by_a_copy():
    Path("copy").write_text("1")
    Path("copy").replace(DATA)


@pytest.mark.parametrize(
    ("event", "changed"),
    [
        pytest.param(change_and_restore, ["my.csv"], marks=pytest.mark.skipif(os.name == "nt", reason="no ctime")),
        (replace_by_a_copy, ["my.csv"]),
        (DATA.unlink, ["my.csv"]),
        (Path("absent").touch, ["absent"]),
        (Path("absent").mkdir, []),
        (DATA.read_text, []),
    ],
)
def test_what_counts_as_a_change_during_a_point(write_notebook, event, changed):
    DATA.write_text("1")
    [point] = plan_points(open_notebook(str(write_notebook(PARAMETERS))), {})
    watch = FileWatch(point.files | {"absent": None})
    event()
    assert watch.changed(outputs=set()) == changed


@pytest.mark.parametrize("sent", [b"1", b"7"])
def test_a_worker_checks_the_content_that_it_was_sent(write_notebook, sent):
    DATA.write_text("1")
    notebook = open_notebook(str(write_notebook(PARAMETERS, READ)))
    [point] = plan_points(notebook, {})
    outcome = execute_on_worker(pickle.dumps((notebook.content, point)), {"my.csv": sent})
    assert not outcome["error"] and outcome["retry"] == (sent != b"1")


def test_a_worker_sees_a_shared_file_change(write_notebook):
    DATA.write_text("1")
    notebook = open_notebook(str(write_notebook(PARAMETERS, "open(readings, 'w').write('7')", READ)))
    [point] = plan_points(notebook, {"readings": [str(DATA.resolve())]})
    outcome = execute_on_worker(pickle.dumps((notebook.content, point)), {})
    assert outcome["retry"] and "my.csv changed" in outcome["warning"]
