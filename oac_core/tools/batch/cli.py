"""The `oac` command. papermill and Dask are imported only when there is something to run."""

import argparse
import os
import signal
import sys
from pathlib import Path
from typing import Any

import oac_core

from .files import locked, write_atomically
from .folder import load_outcome, notebook_path, plan_points, save_outcome, write_manifest
from .gather import gather
from .notebooks import Notebook, copy_notebooks, open_notebook
from .upgrade import take_over_earlier_points
from .values import read_grid

FAILURES_SHOWN = 10


def run(notebook: Notebook, grid: dict[str, list[Any]], out: Path) -> int:
    """Run one notebook into `out`, and return the exit status."""
    target = out / notebook.path.name
    if target.exists() and (target.samefile(notebook.path) or b'"oac_executed"' not in target.read_bytes()):
        raise ValueError(f"{target} would be overwritten and is not a spare output; choose another --out")
    out.mkdir(parents=True, exist_ok=True)
    if not os.access(out, os.W_OK):
        raise ValueError(f"{out} is not writable; choose another --out")
    from .execute import execute_locally

    [(_, outcome)] = execute_locally(notebook.content, plan_points(notebook, grid), progress=True)
    if outcome.error:
        print(f"oac: {outcome.error}", file=sys.stderr)
    if outcome.notebook:
        write_atomically(target, outcome.notebook)
        print(f"Executed notebook: {target}", file=sys.stderr if outcome.error else sys.stdout)
    return 1 if outcome.error else 0


def sweep(notebook: Notebook, grid: dict[str, list[Any]], out: Path, scheduler: str | None, jobs: int | None) -> int:
    """Run the points that `out` lacks, gather the whole grid, and return the exit status."""
    with locked(out):
        points = take_over_earlier_points(out, notebook, grid)
        write_manifest(out, notebook, grid, points)
        try:
            if missing := [point for point in points if load_outcome(out, point.name).retry]:
                from tqdm import tqdm

                from .cluster import connect, execute_on_cluster
                from .execute import execute_locally

                if scheduler is None:
                    finished = execute_locally(notebook.content, missing, jobs)
                else:
                    finished = execute_on_cluster(notebook.content, missing, connect(scheduler), jobs)
                done = len(points) - len(missing)
                with tqdm(total=len(points), initial=done, unit="point", mininterval=0) as bar:
                    for point, outcome in finished:
                        save_outcome(out, point.name, outcome)
                        bar.update()
        finally:
            outcomes = gather(out)
    failed = [point for point in points if outcomes[point.name].error]
    for point in failed[:FAILURES_SHOWN]:
        label = " ".join(f"{name}={point.values[name]!r}" for name in grid) or "the defaults"
        path = notebook_path(out, point.name)
        where = f"\n  see {path}" if path.exists() else ""
        print(f"oac: {label} failed: {outcomes[point.name].error}{where}", file=sys.stderr)
    if not failed and not any(outcome.tables for outcome in outcomes.values()):
        print("oac: the notebook recorded no table; call oac_core.record(table) in it", file=sys.stderr)
    counts = f"{len(missing)} run, {len(points) - len(missing)} reused, {len(failed)} failed"
    print(f"{out / 'results.csv'}: {counts}")
    return 1 if failed else 0


def make_parser() -> argparse.ArgumentParser:
    """The command line. Flags cannot be abbreviated, so that a new one never breaks a script."""
    parser = argparse.ArgumentParser("oac", description="Copy, run and sweep notebooks.", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"oac {oac_core.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    copy = commands.add_parser("notebooks", help="copy the bundled notebooks, and keep those that you changed")
    copy.add_argument("out", metavar="DIR", type=Path)
    copy.add_argument("--student", action="store_true", help="leave out the answers to the exercises")
    for name, summary, example in (
        ("run", "run one notebook", "q=3 trials=1e4 snr_db=[0,10]"),
        ("sweep", "run a grid, or what is missing of it, into DIR/results.csv", "q=3,4 K=4,6 snr_db=[0,10]"),
    ):
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        command.add_argument("notebook", metavar="NOTEBOOK", help="a path, or a name such as 00_quick_start")
        command.add_argument("values", metavar="NAME=VALUE", nargs="*", default=[], help=f"such as {example}")
        command.add_argument("--out", metavar="DIR", type=Path, required=True, help="the folder to write to")
    command.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler, such as tcp://HOST:8786")
    jobs = "the most points that run at once; by default one for each core, or as many as a cluster takes"
    command.add_argument("--jobs", metavar="N", type=_count, help=jobs)
    return parser


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number, 1 or more, not {text!r}")
    return int(text)


def main(argv: list[str] | None = None) -> int:
    """Exit with 0 on success, 1 if a notebook failed, 2 on a refusal, and 130 when interrupted."""
    parser = make_parser()
    args, extra = parser.parse_known_args(argv)  # values may also follow --out DIR
    if extra and (args.command == "notebooks" or any(word.startswith("-") for word in extra)):
        parser.error(f"unrecognized arguments: {' '.join(extra)}")
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        if args.out.exists() and not args.out.is_dir():
            raise ValueError(f"{args.out} is a file; give a folder")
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
        resume = "; the same command goes on from here" if args.command == "sweep" else ""
        print(f"\noac: interrupted{resume}", file=sys.stderr)
        return 130
    finally:
        signal.signal(signal.SIGTERM, previous)
