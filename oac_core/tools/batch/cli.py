"""The `oac` command line. papermill and Dask load slowly, so they are imported only when there is something to run."""

from __future__ import annotations

import argparse
import json
import math
import os
import signal
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import oac_core

from ..files import expand_home, write_atomically
from .folder import Outcome, Point, load_outcome, locked, notebook_path, plan_points, save_outcome, start_sweep
from .notebooks import Notebook, copy_notebooks, open_notebook
from .table import gather
from .values import list_items, parse_value, split_at_commas, unquote

MAX_POINTS = 10_000
MAX_FAILURES_SHOWN = 10  # A few errors are enough on the terminal, because results.csv holds every one.
TRUTH_VALUES = dict.fromkeys(["true", "yes", "on", "1"], True) | dict.fromkeys(["false", "no", "off", "0"], False)
TYPE_DESCRIPTIONS = {
    bool: "true or false",
    int: "a whole number, such as 4 or 1e4",
    float: "a number, such as 2.5 or inf",
    list: "a list like its default, such as [0,10]",
    tuple: "a list like its default, such as [0,10]",
    dict: 'a JSON object, such as {"a":1}',
}


def main(argv: list[str] | None = None) -> int:
    """Run the command, and return 0 on success, 1 if a notebook failed, 2 if it was refused, or 130 after Ctrl-C."""
    parser = _make_parser()
    args, extra = parser.parse_known_args(argv)  # NAME=VALUE may also follow --out DIR
    if extra and (args.command == "notebooks" or any(word.startswith("-") for word in extra)):
        parser.error(f"unrecognized arguments: {' '.join(extra)}")
    previous_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)  # treat `kill` like Ctrl-C
    try:
        if args.command == "notebooks":
            copy_notebooks(args.out, args.student)
            return 0
        notebook = open_notebook(args.notebook)
        grid = read_grid(args.values + extra, notebook.examples, sweep=args.command == "sweep")
        if args.command == "run":
            return run(notebook, grid, args.out)
        return sweep(notebook, grid, args.out, args.scheduler, args.jobs)
    except (ValueError, OSError) as error:
        print(f"oac: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        message = "interrupted"
        if args.command == "sweep":
            message += "; run the same command again to resume"
        print(f"\noac: {message}", file=sys.stderr)
        return 130
    finally:
        signal.signal(signal.SIGTERM, previous_handler)


def run(notebook: Notebook, grid: dict[str, list[Any]], out: Path) -> int:
    """Run the notebook once, write the executed copy into `out`, and return the exit status."""
    target = out / notebook.path.name
    if target.exists() and (target.samefile(notebook.path) or b'"oac_executed"' not in target.read_bytes()):
        raise ValueError(f"{target} would be overwritten, but it is the input or your own file; choose another --out")
    _make_writable_folder(out)
    from .execute import execute_locally

    points = plan_points(notebook, grid)
    [(_, outcome)] = execute_locally(notebook.content, points, progress=True)
    status = 0
    stream = sys.stdout
    if outcome.error:
        status = 1
        stream = sys.stderr
        print(f"oac: {outcome.error}", file=stream)
    if outcome.notebook:
        write_atomically(target, outcome.notebook)
        print(f"Executed notebook: {target}", file=stream)
    return status


def sweep(notebook: Notebook, grid: dict[str, list[Any]], out: Path, scheduler: str | None, jobs: int | None) -> int:
    """Run the grid's points that `out` does not hold yet, write `results.csv`, and return the exit status."""
    _make_writable_folder(out)
    with locked(out):
        points = start_sweep(out, notebook, grid)
        missing = [point for point in points if load_outcome(out, point.name).retry]
        reused = len(points) - len(missing)
        if missing:
            gather(out)  # A kill must not leave the previous grid's table beside the new manifest.
        try:
            if missing:
                from tqdm import tqdm

                finished = _execute_points(notebook, missing, scheduler, jobs)
                for point, outcome in tqdm(finished, total=len(points), initial=reused, unit="point", mininterval=0):
                    save_outcome(out, point.name, outcome)
        finally:
            outcomes = gather(out)  # an interrupted sweep also gets the table of its finished points

    failed = [point for point in points if outcomes[point.name].error]
    for point in failed[:MAX_FAILURES_SHOWN]:
        label = " ".join(f"{name}={point.values[name]!r}" for name in grid) or "the defaults"
        print(f"oac: {label} failed: {outcomes[point.name].error}", file=sys.stderr)
        path = notebook_path(out, point.name)
        if path.exists():
            print(f"  see {path}", file=sys.stderr)
    warnings = Counter(outcome.warning for outcome in outcomes.values() if outcome.warning)
    for warning, count in warnings.items():
        print(
            f"oac: {warning}, so {count} point(s) may have read other content; they are marked in the column "
            "oac_error, and the next sweep runs them again",
            file=sys.stderr,
        )
    if not failed and not any(outcome.tables for outcome in outcomes.values()):
        print("oac: the notebook recorded no table; call oac_core.record(table) in it", file=sys.stderr)
    print(f"{out / 'results.csv'}: {len(missing)} run, {reused} reused, {len(failed)} failed")
    return 1 if failed else 0


def _make_writable_folder(out: Path) -> None:
    """Create the output folder, and refuse one that cannot be written to before anything runs."""
    out.mkdir(parents=True, exist_ok=True)
    if not os.access(out, os.W_OK):
        raise ValueError(f"{out} is not writable; choose another --out")


def _execute_points(
    notebook: Notebook, points: list[Point], scheduler: str | None, jobs: int | None
) -> Iterator[tuple[Point, Outcome]]:
    """Return the points and their outcomes as they finish, on the scheduler's cluster or else on this machine."""
    from .cluster import connect, execute_on_cluster
    from .execute import execute_locally

    if scheduler is None:
        return execute_locally(notebook.content, points, jobs)
    return execute_on_cluster(notebook.content, points, connect(scheduler), jobs)


def _make_parser() -> argparse.ArgumentParser:
    """Return the parser. Flags cannot be abbreviated, so that adding one never breaks a user's script."""
    parser = argparse.ArgumentParser("oac", description="Copy, run and sweep notebooks.", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"oac {oac_core.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    copy = commands.add_parser("notebooks", help="copy the bundled notebooks, and keep those that you changed")
    copy.add_argument("out", metavar="DIR", type=expand_home)
    copy.add_argument("--student", action="store_true", help="leave out the answers to the exercises")
    for name, summary, example in (
        ("run", "run one notebook", "q=3 trials=1e4 snr_db=[0,10]"),
        ("sweep", "run a grid, or its unfinished points, into DIR/results.csv", "q=3,4 K=4,6 snr_db=[0,10]"),
    ):
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        command.add_argument("notebook", metavar="NOTEBOOK", help="a path, or a name such as 00_quick_start")
        command.add_argument("values", metavar="NAME=VALUE", nargs="*", default=[], help=f"such as {example}")
        command.add_argument("--out", metavar="DIR", type=expand_home, required=True, help="the folder to write to")
    # The remaining flags belong to the last command, which is `sweep`.
    command.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler, such as tcp://HOST:8786")
    command.add_argument(
        "--jobs",
        metavar="N",
        type=_job_count,
        help="how many points may run at once; by default one for each core, or as many as a cluster takes",
    )
    return parser


def _job_count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number, 1 or more, not {text!r}")
    return int(text)


def read_grid(arguments: list[str], examples: dict[str, Any], *, sweep: bool) -> dict[str, list[Any]]:
    """Return the distinct values that the NAME=VALUE `arguments` give to each parameter.

    `examples` holds a value of each parameter's type, or None. Only in a sweep do commas separate several values.
    """
    grid: dict[str, list[Any]] = {}
    for argument in arguments:
        name, equals, text = argument.partition("=")
        if not equals:
            raise ValueError(f"{argument!r} is not NAME=VALUE; write q=3 or q=3,4 with no spaces")
        if name not in examples:
            known = ", ".join(examples) or "none (tag the cell that sets them 'parameters')"
            raise ValueError(f"unknown parameter {name!r}; this notebook's parameters are: {known}")
        if name in grid:
            raise ValueError(f"{name} is given twice; give it once, with commas between a sweep's values")
        if sweep:
            values = [_read_value(name, item, examples[name]) for item in split_at_commas(text)]
            distinct = {repr(value): value for value in values}
            grid[name] = list(distinct.values())
        elif isinstance(examples[name], str):
            grid[name] = [text]
        else:
            grid[name] = [_read_value(name, text, examples[name])]
    if any(grid.get("interactive", [])):
        raise ValueError("interactive must be false in a batch run, since nobody can move a slider; leave it out")
    size = math.prod(len(values) for values in grid.values())
    if size > MAX_POINTS:
        raise ValueError(f"the grid has {size:,} points and the limit is {MAX_POINTS:,}; split the sweep")
    return grid


def _read_value(name: str, text: str, example: Any) -> Any:
    """Return `_convert(text, example)`, or raise an error that says what the parameter takes."""
    try:
        return _convert(text, example)
    except (ValueError, ArithmeticError, KeyError, TypeError):
        message = f"{name} must be {TYPE_DESCRIPTIONS[type(example)]}, not {text!r}"
        if len(split_at_commas(text)) > 1:
            message += "; `oac sweep` runs several values"
        raise ValueError(message) from None


def _convert(text: str, example: Any) -> Any:
    """Return `text` as a value of the type of `example`, or of the type that it looks like if `example` is None."""
    match example:
        case None:
            return parse_value(text)
        case bool():
            return TRUTH_VALUES[text.strip().lower()]
        case int():
            number = parse_value(text)
            if isinstance(number, bool) or number != int(number):
                raise ValueError(f"{text!r} is not a whole number")
            return int(number)
        case float():
            return float(text)
        case list() | tuple():
            return [_convert_item(item, example) for item in list_items(text)]
        case dict():
            return {**json.loads(text)}
    return unquote(text)


def _convert_item(text: str, default: list[Any] | tuple[Any, ...]) -> Any:
    """Return one item of a list, with the type that the items of the `default` list share."""
    types = set(map(type, default))
    if types == {int}:
        with suppress(ValueError, OverflowError):  # a list of decibels such as [0, 10] must also take 2.5 and inf
            return _convert(text, 0)
    if types and types <= {int, float}:
        return float(text)
    if len(types) == 1:
        return _convert(text, default[0])
    return parse_value(text)
