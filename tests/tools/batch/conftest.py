import subprocess
import sys
import time
from pathlib import Path

import nbformat
import psutil
import pytest

from oac_core.tools.batch.cli import main
from oac_core.tools.batch.kernel import OUTPUT_METADATA_KEY

# Importing pandas would treble each kernel's start-up, so most tests emit the stored form themselves.
EMIT = f"""
import json, os, sys, time
def emit(**row):
    table = {{k: ["'" + v if isinstance(v, str) else repr(v)] for k, v in row.items()}}
    display({{"text/plain": ""}}, metadata={{{OUTPUT_METADATA_KEY!r}: json.dumps(table)}}, raw=True)
"""


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def write_notebook():
    def write(parameters, *cells, name="tiny.ipynb"):
        new = nbformat.v4.new_code_cell
        first = [] if parameters is None else [new(parameters, metadata={"tags": ["parameters"]})]
        nbformat.write(nbformat.v4.new_notebook(cells=[*first, new(EMIT), *map(new, cells)]), name)
        return Path(name)

    return write


@pytest.fixture
def oac(capsys):
    """Call the command in this process, and return its exit status and all that it printed."""

    def call(*arguments):
        status = main(list(map(str, arguments)))
        return status, "".join(capsys.readouterr())

    return call


@pytest.fixture
def spawn():
    """Start Python processes that end with the test."""
    started = []

    def start(*arguments, **options):
        started.append(subprocess.Popen([sys.executable, *arguments], text=True, **options))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


@pytest.fixture
def spawn_oac(spawn):
    # A shell starts background jobs with SIGINT ignored, and children inherit that.
    code = (
        "import signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler);"
        "from oac_core.tools.batch.cli import main; sys.exit(main())"
    )

    def start(*arguments, setup=""):
        return spawn("-c", f"{setup}\n{code}", *arguments, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)

    return start


@pytest.fixture
def wait_until():
    def wait(condition):
        deadline = time.monotonic() + 180
        while not condition():
            assert time.monotonic() < deadline, "gave up waiting"
            time.sleep(0.05)

    return wait


@pytest.fixture
def has_ended():
    def check(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return check
