"""Failures, deadlines and interrupts in the two solvers. No test here depends on how long anything takes."""

import re
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import clarabel
import cvxpy as cp
import pytest
import scs

import oac_core as oac
from oac_core.sdp import relaxation, solvers

PROBLEM = oac.Problem("max", 4, 10)
BOUND = 32 / 11


@pytest.fixture
def clock(monkeypatch):
    """A clock that moves only when a test moves it."""
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    return now


@pytest.fixture
def scs_first(monkeypatch):
    monkeypatch.setattr(relaxation, "CLARABEL_LEVELS", 0)
    monkeypatch.setattr("oac_core.sdp.design.CLARABEL_LEVELS", 64)


@pytest.fixture
def started(monkeypatch):
    """The solvers that were started, each with the time limit that it got."""
    calls = []
    make_scs = scs.SCS
    make_clarabel = clarabel.DefaultSolver

    def spy_scs(*arguments, **settings):
        calls.append(("SCS", settings["time_limit_secs"]))
        return make_scs(*arguments, **settings)

    def spy_clarabel(*arguments):
        calls.append(("CLARABEL", arguments[-1].time_limit))
        return make_clarabel(*arguments)

    monkeypatch.setattr(scs, "SCS", spy_scs)
    monkeypatch.setattr(clarabel, "DefaultSolver", spy_clarabel)
    return calls


def spoil(monkeypatch, solver, fault, then=lambda: None):
    """Make a solver raise, or stop after two iterations."""
    name = f"_run_{solver.lower()}"
    run = getattr(solvers, name)
    make_settings = clarabel.DefaultSettings

    def two_iterations():
        settings = make_settings()
        settings.max_iter = 2
        return settings

    def faulty(*arguments):
        with monkeypatch.context() as patch:
            patch.setattr(solvers, "SCS_ITERATIONS", 2)
            patch.setattr(clarabel, "DefaultSettings", two_iterations)
            result = run(*arguments)
        then()
        if fault == "raises":
            raise cp.SolverError("broken")
        return result

    monkeypatch.setattr(solvers, name, faulty)


@pytest.mark.parametrize("fault", ["raises", "inaccurate"])
def test_a_failing_solver_is_retried_and_then_reported(monkeypatch, fault):
    spoil(monkeypatch, "CLARABEL", fault)
    assert oac.margin_bound(PROBLEM) == pytest.approx(BOUND, rel=0.002)
    spoil(monkeypatch, "SCS", fault)
    with pytest.raises(RuntimeError, match="CLARABEL.*SCS"):
        oac.margin_bound(PROBLEM)
    with pytest.warns(UserWarning, match="could not be solved"):
        found = oac.design(PROBLEM)
    assert (found.stopped, found.bound_kind) == ("solver_failed", "partial") and found.bound >= BOUND


@pytest.mark.parametrize("solver", ["CLARABEL", "SCS"])
@pytest.mark.parametrize("fault", ["raises", "inaccurate"])
@pytest.mark.filterwarnings("error")
def test_a_solver_that_runs_out_of_time_has_not_failed(request, monkeypatch, clock, started, solver, fault):
    if solver == "SCS":
        request.getfixturevalue("scs_first")
    spoil(monkeypatch, solver, fault, then=lambda: clock.insert(0, 25))
    found = oac.design(PROBLEM, time_limit=25)
    assert started == [(solver, 25)]
    assert (found.stopped, found.bound_kind) == ("time_limit", "partial") and found.bound >= BOUND
    assert found.margin == pytest.approx(oac.margin(PROBLEM, found))


@pytest.mark.parametrize("spent, expected", [(10, [15]), (25 - 1e-9, [solvers.LEAST_SECONDS]), (25, [])])
def test_a_solver_gets_the_time_that_compiling_left(monkeypatch, clock, started, scs_first, spent, expected):
    compile_program = cp.Problem.get_problem_data

    def slow(*arguments, **options):
        clock[0] += spent
        return compile_program(*arguments, **options)

    monkeypatch.setattr(cp.Problem, "get_problem_data", slow)
    oac.design(PROBLEM, time_limit=25)
    assert [seconds for _, seconds in started[:1]] == expected


# The real solvers, made to print their iterations and to aim for an accuracy that keeps them busy.
LONG_SOLVE = """
import signal, sys, threading
import clarabel, scs
import oac_core as oac
from oac_core.sdp import relaxation

def verbose_scs(*arguments, make=scs.SCS, **settings):
    print("started SCS")
    return make(*arguments, **settings | {"verbose": True, "eps_abs": 1e-30, "eps_rel": 1e-30})

def verbose_clarabel(*arguments, make=clarabel.DefaultSolver):
    print("started CLARABEL")
    arguments[-1].verbose = True
    return make(*arguments)

scs.SCS, clarabel.DefaultSolver = verbose_scs, verbose_clarabel
relaxation.CLARABEL_LEVELS = 64 if sys.argv[1] == "CLARABEL" else 0
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits an ignored SIGINT
threads = set(threading.enumerate())
try:
    getattr(oac, sys.argv[2])(oac.Problem("max", 40, 2))
except KeyboardInterrupt:
    running = [thread for thread in set(threading.enumerate()) - threads if not thread.daemon]
    print(f"KeyboardInterrupt with {len(running)} threads left")
"""


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send SIGINT to one process")
@pytest.mark.parametrize(
    "solver, call, status", [("CLARABEL", "design", "CallbackTerminated"), ("SCS", "margin_bound", "interrupted")]
)
def test_ctrl_c_stops_a_real_solve_and_starts_no_other_solver(solver, call, status):
    command = [sys.executable, "-u", "-c", LONG_SOLVE, solver, call]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as child:
        try:
            assert child.stdout.readline() == f"started {solver}\n"
            assert any(re.match(r" +0[| ]", line) for line in child.stdout), "the solver printed no first iteration"
            child.send_signal(signal.SIGINT)
            rest = child.stdout.read()
        finally:
            child.kill()
    assert status in rest and "started" not in rest
    assert rest.endswith("KeyboardInterrupt with 0 threads left\n")


def test_pythons_interrupt_handler_is_restored_while_scs_sets_up(monkeypatch, scs_first):
    restored = threading.Event()
    make_scs = scs.SCS
    handler = signal.getsignal(signal.SIGINT)

    def slow(*arguments, **settings):
        assert restored.wait(10)
        return make_scs(*arguments, **settings)

    with monkeypatch.context() as patch:
        patch.setattr(scs, "SCS", slow)
        patch.setattr(signal, "signal", lambda *given: given == (signal.SIGINT, handler) and restored.set())
        assert oac.margin_bound(PROBLEM) == pytest.approx(BOUND, rel=0.002)


def test_both_solvers_work_outside_the_main_thread(monkeypatch):
    monkeypatch.setattr(solvers, "POLL_SECONDS", 0)
    with ThreadPoolExecutor(1) as thread:
        for levels in (0, 16):
            monkeypatch.setattr(relaxation, "CLARABEL_LEVELS", levels)
            assert thread.submit(oac.margin_bound, PROBLEM).result() == pytest.approx(BOUND, rel=0.002)
