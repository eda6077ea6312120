"""The code that runs inside a notebook's kernel: `record`, and the script that starts the kernel of a batch run.

A cell's output can be cleared or captured, and an error in a widget or a figure does not stop its cell. The kernel
therefore writes every recorded table and every error to a journal, a file with one JSON object on each line, which
`execute` reads after the run. As a script, this file cannot import other modules of the package.
"""

from __future__ import annotations

import ctypes
import json
import os
import signal
import sys
from contextlib import suppress
from decimal import Decimal
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

OUTPUT_METADATA_KEY = "oac_table_v1"
TEXT_MARK = "'"
# These errors say more about the machine than about the parameters, so the next sweep tries the point again.
TRANSIENT_ERRORS = (MemoryError, ImportError, OSError, KeyboardInterrupt)
JOURNAL_VARIABLE = "OAC_JOURNAL"  # the environment variable that gives the journal's path to a notebook's subprocesses
PR_SET_PDEATHSIG = 1  # from <linux/prctl.h>


def record(table: pd.DataFrame) -> None:
    """Mark a table as a result of this notebook, so that `oac sweep` gathers it into `results.csv`.

    Floats and integers are kept exactly. Under the `oac` command, the table is kept even if the cell's output is
    cleared or captured. Elsewhere it is kept in the metadata of that output, and no file is written. Several tables are
    stacked, with the union of their columns.

    Parameters
    ----------
    table : pandas.DataFrame
        The results, with any number of rows. The index becomes a column, unless it is unnamed and holds integers.

    Returns
    -------
    None
        The cell shows nothing.

    Examples
    --------
    >>> import oac_core as oac
    >>> import pandas as pd
    >>> oac.record(pd.DataFrame({"snr_db": [0, 10], "mse": [0.5, 0.1]}))
    """
    import pandas as pd
    from IPython import get_ipython
    from IPython.display import display

    if not isinstance(table, pd.DataFrame):
        raise TypeError(f"table must be a pandas DataFrame, not {type(table).__name__}: {table!r:.60}")
    columns: dict[str, list[str]] = {}
    for label, values in table.items():
        name = _column_name(label)
        entries = _encode_column(values)
        if columns.setdefault(name, entries) != entries:
            raise ValueError(f"table has two different columns named {name!r}; rename one of them")
    columns = _index_columns(table.index, columns) | columns
    write_to_journal(table=columns)
    if get_ipython():  # An output without text shows nothing, but its metadata is saved with the notebook.
        display({"text/plain": ""}, metadata={OUTPUT_METADATA_KEY: json.dumps(columns)}, raw=True)


def _index_columns(index: pd.Index, columns: dict[str, list[str]]) -> dict[str, list[str]]:
    """Return the index's levels as columns. One whose name other values already have gets `index_` in front."""
    levels: dict[str, list[str]] = {}
    by_position = index.set_names(list(range(index.nlevels)))  # the levels' own names may repeat
    for position, label in enumerate(index.names):
        values = by_position.get_level_values(position)
        if label is None and values.dtype.kind in "iu":
            continue
        if label is not None:
            name = _column_name(label)
        elif position == 0:
            name = "index"
        else:
            name = f"index_{position}"
        entries = _encode_column(values)
        while (columns | levels).get(name, entries) != entries:
            name = f"index_{name}"
        levels[name] = entries
    return levels


def _column_name(label: Any) -> str:
    """Return a column's label as text. The parts of a hierarchical label are joined, as in `mse_min`."""
    if isinstance(label, tuple):
        parts = [str(part) for part in label]
        return "_".join(part for part in parts if part)
    return str(label)


def _encode_column(values: pd.Series | pd.Index) -> list[str]:
    is_missing = values.array.isna()
    return ["" if missing else encode(value) for value, missing in zip(values, is_missing, strict=True)]


def encode(value: Any) -> str:
    """Return a number or a truth value as its exact text, and anything else as text that starts with `TEXT_MARK`.

    Entries are stored as text because a notebook's JSON has no infinity, and JupyterLab rounds large integers.
    """
    if hasattr(value, "tolist"):
        value = value.tolist()
    if value is None:
        return ""
    # A long double is the one NumPy number that `tolist` does not convert.
    if isinstance(value, bool | float | Decimal) or type(value).__name__ == "longdouble":
        return str(value)
    if isinstance(value, int):
        return str(Decimal(value))  # str() refuses an int of more than 4300 digits
    return TEXT_MARK + str(value)


def recorded_tables(notebook: dict[str, Any]) -> list[dict[str, list[str]]]:
    """Return the tables in an executed notebook's outputs, each as its columns of encoded entries."""
    metadata = [output.get("metadata", {}) for cell in notebook["cells"] for output in cell.get("outputs", [])]
    return [json.loads(entry[OUTPUT_METADATA_KEY]) for entry in metadata if OUTPUT_METADATA_KEY in entry]


def write_to_journal(path: str | None = None, **entry: Any) -> None:
    """Append an entry to the journal at `path`, by default this kernel's. Outside a batch run, there is none."""
    path = path or _own_journal()
    if path:
        with open(path, "ab") as journal:
            journal.write(json.dumps(entry).encode() + b"\n")


def _own_journal() -> str | None:
    from IPython import get_ipython

    # Another kernel that the notebook starts inherits the environment too, so a kernel trusts only its own attribute.
    kernel = getattr(get_ipython(), "kernel", None)
    if kernel:
        return getattr(kernel, "oac_journal", None)
    return os.environ.get(JOURNAL_VARIABLE)


def _report_error(error: BaseException | None) -> None:
    is_clean_exit = isinstance(error, SystemExit) and error.code in (None, 0, "", "0")  # as papermill defines it
    if error is not None and not is_clean_exit:
        message = f"{type(error).__name__}: {str(error).strip()}"
        write_to_journal(error=message, retry=isinstance(error, TRANSIENT_ERRORS))


def _watch_for_errors(shell: Any) -> None:
    """Make the IPython shell report every error that it shows or that ends a cell, and also a request to shut down."""
    show_traceback = shell._showtraceback

    def report_and_show(kind: type, error: BaseException, traceback: list[str]) -> None:
        _report_error(error)
        show_traceback(kind, error, traceback)

    def after_cell(result: Any) -> None:
        if result:
            _report_error(result.error_before_exec or result.error_in_exec)
        if shell.exit_now:
            write_to_journal(error="the notebook ended its own kernel", retry=True, is_fatal=True)

    shell._showtraceback = report_and_show
    shell.events.register("post_run_cell", after_cell)


def _report_file_access(journal: str) -> None:
    """Report when Python reads or writes a path that the journal's first line lists, to tell inputs from outputs."""
    with open(journal, "rb") as file:
        watched = json.loads(file.readline())["watched"]
    spellings: dict[str, list[str]] = {}
    for path in watched:
        spellings.setdefault(os.path.abspath(path), []).append(path)
    reported = set()

    def report(access: str, path: Any) -> None:
        # An error here would fail the notebook's own call, as when its path is a file descriptor.
        with suppress(OSError, TypeError, ValueError):
            absolute = os.path.abspath(os.fsdecode(path))
            for spelling in spellings.get(absolute, []):
                if (access, spelling) not in reported:
                    write_to_journal(journal, **{access: spelling})
                    reported.add((access, spelling))

    def on_event(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open":
            path, _, flags = arguments
            # Libraries such as Pillow open their output for reading too, but they empty it first.
            is_output = flags & (os.O_WRONLY | os.O_TRUNC)
            report("written" if is_output else "read", path)
        elif event == "os.rename":
            report("written", arguments[1])

    sys.addaudithook(on_event)


def _keep_exit_status(shell: Any) -> None:
    """Make `exit(1)` and `quit(1)` fail. IPython reads their argument as "keep the kernel", which hides the status."""

    def exit_with_status(_: Any, *status: Any) -> None:
        if any(status):
            sys.exit(*status)
        shell.ask_exit()

    type(shell.exiter).__call__ = exit_with_status


def _start_kernel() -> None:
    """Start an IPython kernel. The arguments are the journal's path, the parent's process id, and then ipykernel's."""
    os.environ[JOURNAL_VARIABLE] = sys.argv.pop(1)
    parent_id = sys.argv.pop(1)
    # Python puts a script's folder on the path, where our modules would hide the user's modules of the same names.
    own_folder = os.path.dirname(os.path.realpath(__file__))
    sys.path[:] = [folder for folder in sys.path if folder != own_folder]
    # The kernel must end with the command. ipykernel's own check misses a parent that dies during start-up, and
    # stalls while a solver holds the GIL.
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
        if os.getppid() != int(parent_id):
            sys.exit()
    import zmq
    from ipykernel.kernelapp import IPKernelApp

    class LosslessKernelApp(IPKernelApp):
        def init_iopub(self, context: zmq.Context) -> None:
            context.setsockopt(zmq.SNDHWM, 0)  # queue the outputs without limit, rather than drop them
            super().init_iopub(context)

    app: Any = LosslessKernelApp.instance()
    app.initialize()
    app.kernel.oac_journal = os.environ[JOURNAL_VARIABLE]
    _keep_exit_status(app.shell)
    _watch_for_errors(app.shell)
    _report_file_access(app.kernel.oac_journal)
    app.start()


if __name__ == "__main__":
    _start_kernel()
