"""Failures, deadlines and interrupts in the two solvers. No test here depends on how long anything takes."""

import signal
import threading
import time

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
    calls, make_scs, make_clarabel = [], scs.SCS, clarabel.DefaultSolver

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
    run, make_settings = getattr(solvers, name), clarabel.DefaultSettings

    def hasty_settings():
        settings = make_settings()
        settings.max_iter = 2
        return settings

    def faulty(*arguments):
        with monkeypatch.context() as patch:
            patch.setattr(solvers, "SCS_ITERATIONS", 2)
            patch.setattr(clarabel, "DefaultSettings", hasty_settings)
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


def test_an_interrupted_scs_raises_and_starts_no_other_solver(monkeypatch, scs_first):
    solve = scs.SCS.solve

    def interrupted(solver):
        result = solve(solver)
        result["info"]["status_val"] = scs.SIGINT
        return result

    monkeypatch.setattr(scs.SCS, "solve", interrupted)
    monkeypatch.setattr(solvers, "_run_clarabel", lambda *_: pytest.fail("Clarabel was started"))
    for call in (oac.margin_bound, oac.design):
        with pytest.raises(KeyboardInterrupt):
            call(PROBLEM)


def test_an_interrupt_stops_clarabel(monkeypatch):
    stopped = threading.Event()

    class Endless:
        def __init__(self, *_):
            pass

        def set_termination_callback(self, callback):
            self.should_stop = callback

        def solve(self):
            for _ in range(10_000):
                if self.should_stop(None):
                    return stopped.set()
                time.sleep(0.001)

    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(clarabel, "DefaultSolver", Endless)
    monkeypatch.setattr(solvers.Search, "tick", interrupt)
    with pytest.raises(KeyboardInterrupt):
        oac.margin_bound(PROBLEM)
    assert stopped.is_set()


def test_interrupts_are_taken_back_while_scs_sets_up(monkeypatch, scs_first):
    taken_back, make_scs, handler = threading.Event(), scs.SCS, signal.getsignal(signal.SIGINT)

    def slow(*arguments, **settings):
        assert taken_back.wait(10)
        return make_scs(*arguments, **settings)

    with monkeypatch.context() as patch:
        patch.setattr(scs, "SCS", slow)
        patch.setattr(signal, "signal", lambda *given: given == (signal.SIGINT, handler) and taken_back.set())
        assert oac.margin_bound(PROBLEM) == pytest.approx(BOUND, rel=0.002)


def test_both_solvers_work_outside_the_main_thread(monkeypatch):
    monkeypatch.setattr(solvers, "POLL_SECONDS", 0)
    with solvers.ThreadPoolExecutor(1) as thread:
        for levels in (0, 16):
            monkeypatch.setattr(relaxation, "CLARABEL_LEVELS", levels)
            assert thread.submit(oac.margin_bound, PROBLEM).result() == pytest.approx(BOUND, rel=0.002)
