"""Run the two conic solvers, Clarabel and SCS, in such a way that a deadline or Ctrl-C can stop them."""

import signal
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .result import SearchState

SCS_ACCURACY = 1e-6  # SCS's own tolerance of 1e-4 is too coarse for a bound that is accurate to 0.1%
SCS_ITERATIONS = 20_000  # where SCS needs more, Clarabel is faster
LEAST_SECONDS = 1e-3  # SCS reads a time limit of 0 as no limit
POLL_SECONDS = 0.002  # short, because Ctrl-C is lost between SCS installing its handler and the next poll


def solve_interruptibly(program: Any, solver: str, state: SearchState) -> None:
    """Do what `program.solve(solver)` does, but stop at the deadline and on Ctrl-C.

    cvxpy only compiles the program here. It would report an interrupted SCS as a failure, and cannot stop Clarabel.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the caller judges the accuracy from the duality gap
        data, chain, inverse = program.get_problem_data(solver, solver_opts={})
        state.checkpoint()  # compiling may have used up the time
        seconds = max(state.seconds_left(), LEAST_SECONDS)
        run = _run_scs if solver == "SCS" else _run_clarabel
        solution = run(data, seconds, state)
        program.unpack_results(solution, chain, inverse)


def _run_scs(data: dict[str, Any], seconds: float, state: SearchState) -> Any:
    """Run SCS, which installs its own handler for Ctrl-C.

    While SCS solves, it reports an interrupt in its status. While it sets up, it would lose an interrupt, so the set-up
    runs in another thread while this one keeps restoring Python's handler.
    """
    import scs

    handler = signal.getsignal(signal.SIGINT)

    def restore_handler() -> None:
        with suppress(ValueError, TypeError):  # this works only in the main thread, for a handler set from Python
            signal.signal(signal.SIGINT, handler)

    set_up = partial(
        scs.SCS,
        {name: data[name] for name in ("A", "b", "c")},
        {"l": data["dims"].nonneg, "s": data["dims"].psd},
        verbose=False,
        eps_abs=SCS_ACCURACY,
        eps_rel=SCS_ACCURACY,
        max_iters=SCS_ITERATIONS,
        time_limit_secs=seconds if np.isfinite(seconds) else 0.0,
    )
    solver = _in_thread(set_up, restore_handler, threading.Event())
    state.checkpoint()
    result = solver.solve()
    if result["info"]["status_val"] == scs.SIGINT:
        raise KeyboardInterrupt
    return result


def _run_clarabel(data: dict[str, Any], seconds: float, state: SearchState) -> Any:
    """Run Clarabel, which ignores Ctrl-C but asks a callback after each iteration whether it should stop."""
    import clarabel

    cancelled = threading.Event()

    def run() -> Any:
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.time_limit = seconds
        cones = [clarabel.NonnegativeConeT(data["dims"].nonneg)]
        cones += [clarabel.PSDTriangleConeT(size) for size in data["dims"].psd]
        no_quadratic_term = sparse.csc_matrix((len(data["c"]), len(data["c"])))
        solver = clarabel.DefaultSolver(no_quadratic_term, data["c"], data["A"], data["b"], cones, settings)
        if hasattr(solver, "set_termination_callback"):  # older releases have none, and finish their solve first
            solver.set_termination_callback(lambda _: cancelled.is_set())
        return solver.solve()

    return _in_thread(run, state.show_progress, cancelled)


def _in_thread(work: Callable[[], Any], on_poll: Callable[[], object], cancelled: threading.Event) -> Any:
    """Run `work` in another thread and return its result, because Python sees Ctrl-C only in a free main thread.

    An interrupt sets `cancelled` and then waits for `work` to end, so that nothing is left running.
    """
    with ThreadPoolExecutor(1) as worker:
        try:
            future = worker.submit(work)
            while not wait([future], POLL_SECONDS).done:
                on_poll()
            return future.result()
        finally:
            cancelled.set()
