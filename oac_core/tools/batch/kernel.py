"""The script that starts a batch run's kernel. It imports nothing of this package, which the notebook may not need.

Outputs can be cleared or captured, and an error in a widget or a figure does not stop its cell. So the kernel writes
each error to a journal, one JSON object on a line, and `record` writes its tables there too.
"""

import ctypes
import json
import os
import signal
import sys
from typing import Any

# These say more about the machine than about the point, so the next sweep tries the point again.
PASSING_ERRORS = (MemoryError, ImportError, OSError, KeyboardInterrupt)
JOURNAL_FOLDER = "OAC_JOURNAL_FOLDER"
PR_SET_PDEATHSIG = 1


def journal_path(folder: str, parent: int | str) -> str:
    """Named by the kernel's parent: the notebook's subprocesses share it, but a kernel that it starts does not."""
    return os.path.join(folder, f"{parent}.jsonl")


def write_to_journal(**entry: Any) -> None:
    """Does nothing outside a batch run."""
    if folder := os.environ.get(JOURNAL_FOLDER):
        with open(journal_path(folder, os.environ.get("JPY_PARENT_PID", "")), "ab") as journal:
            journal.write(json.dumps(entry).encode() + b"\n")


def report(error: BaseException | None) -> None:
    """As under papermill, `sys.exit(0)` ends a notebook early and well."""
    if error is not None and not (isinstance(error, SystemExit) and error.code in (None, 0, "", "0")):
        write_to_journal(error=f"{type(error).__name__}: {str(error).strip()}", retry=isinstance(error, PASSING_ERRORS))


def watch(shell: Any) -> None:
    """Report every error that the shell shows or ends a cell with, and its own end."""
    show = shell._showtraceback

    def show_and_report(kind: type, error: BaseException, traceback: list[str]) -> None:
        report(error)
        show(kind, error, traceback)

    def after_cell(result: Any) -> None:
        report(result and (result.error_before_exec or result.error_in_exec))
        if shell.exit_now:
            write_to_journal(error="the notebook ended its own kernel", retry=True, is_fatal=True)

    shell._showtraceback = show_and_report
    shell.events.register("post_run_cell", after_cell)


def main() -> None:
    sys.path[:] = [folder for folder in sys.path if folder != os.path.dirname(os.path.realpath(__file__))]
    # ipykernel's own watch on its parent misses a death during start-up, and stalls while a solver holds the GIL.
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
        if os.getppid() != int(os.environ["JPY_PARENT_PID"]):
            sys.exit()
    import zmq
    from ipykernel.kernelapp import IPKernelApp

    class App(IPKernelApp):
        def init_iopub(self, context: zmq.Context) -> None:
            context.setsockopt(zmq.SNDHWM, 0)  # queue the outputs without limit, rather than drop them
            super().init_iopub(context)

    app = App.instance()
    app.initialize()
    watch(app.shell)
    app.start()


if __name__ == "__main__":
    main()
