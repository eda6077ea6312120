"""One cvxpy program, solved by Clarabel or SCS so that both stop at the deadline and on Ctrl-C.

cvxpy only compiles. Its own method would report an interrupted SCS as a failure, and cannot stop Clarabel.
"""

import signal
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from .search import Search

METHOD = "oac_core.stoppable"  # the name under which cvxpy knows our way to solve
SCS_ACCURACY = 1e-6  # its default of 1e-4 is too coarse for a bound to 0.1%
SCS_ITERATIONS = 20_000  # where that is not enough, Clarabel is the faster way
LEAST_SECONDS = 1e-3  # to SCS, a limit of 0 means none
POLL_SECONDS = 0.002


def solve(program: Any, solver: str, search: Search) -> None:
    """`program.solve(solver)`, for a linear objective over inequalities and one semidefinite variable."""
    program.register_solve(METHOD, _stoppable)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the caller judges the accuracy
        program.solve(solver=solver, method=METHOD, search=search)


def _stoppable(program: Any, solver: str, search: Search) -> None:
    data, chain, inverse = program.get_problem_data(solver, solver_opts={})
    search.step()  # compiling took time too
    run = _run_scs if solver == "SCS" else _run_clarabel
    program.unpack_results(run(data, max(search.seconds_left(), LEAST_SECONDS), search), chain, inverse)


def _run_scs(data: dict[str, Any], seconds: float, search: Search) -> Any:
    """SCS takes over Ctrl-C. While it solves, it reports one in its status; while it sets up, it would drop one."""
    import scs

    handler = signal.getsignal(signal.SIGINT)

    def take_back_interrupts() -> None:
        with suppress(ValueError, TypeError):  # only the main thread may, and only for a handler set from Python
            signal.signal(signal.SIGINT, handler)

    def set_up() -> Any:
        return scs.SCS(
            {name: data[name] for name in ("A", "b", "c")},
            {"l": data["dims"].nonneg, "s": data["dims"].psd},
            verbose=False,
            eps_abs=SCS_ACCURACY,
            eps_rel=SCS_ACCURACY,
            max_iters=SCS_ITERATIONS,
            time_limit_secs=seconds if np.isfinite(seconds) else 0.0,
        )

    solver = _in_thread(set_up, take_back_interrupts, threading.Event())
    search.step()
    result = solver.solve()
    if result["info"]["status_val"] == scs.SIGINT:
        raise KeyboardInterrupt
    return result


def _run_clarabel(data: dict[str, Any], seconds: float, search: Search) -> Any:
    """Clarabel ignores Ctrl-C, but asks after each iteration whether to stop."""
    import clarabel

    abandoned = threading.Event()

    def run() -> Any:
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.time_limit = False, seconds
        cones = [clarabel.NonnegativeConeT(data["dims"].nonneg), *map(clarabel.PSDTriangleConeT, data["dims"].psd)]
        no_quadratic = sparse.csc_matrix((len(data["c"]), len(data["c"])))
        solver = clarabel.DefaultSolver(no_quadratic, data["c"], data["A"], data["b"], cones, settings)
        if hasattr(solver, "set_termination_callback"):  # older releases finish their solve first
            solver.set_termination_callback(lambda _: abandoned.is_set())
        return solver.solve()

    return _in_thread(run, search.tick, abandoned)


def _in_thread(work: Callable[[], Any], on_poll: Callable[[], object], abandoned: threading.Event) -> Any:
    """The result of `work`, run in another thread, as Python sees Ctrl-C only while its main thread is free.

    An interrupt sets `abandoned` and waits for `work` to end, so nothing is left running.
    """
    with ThreadPoolExecutor(1) as worker:
        try:
            future = worker.submit(work)
            while not wait([future], POLL_SECONDS).done:
                on_poll()
            return future.result()
        finally:
            abandoned.set()
