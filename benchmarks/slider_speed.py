"""How long a design slider takes to answer, at new positions and at ones seen before, against the full search."""

import contextlib
import io
import random
import statistics
import time
from functools import partial
from pathlib import Path

import matplotlib
import nbformat
from timing import timed

import oac_core as oac

NOTEBOOKS = Path(__file__).parents[1] / "notebooks"
POSITIONS = 20  # drawn at random from all that the sliders offer
FULL_SEARCHES = 5  # at the first few of them, since each takes seconds


def sliders_of(path: Path) -> oac.view.Explorer:
    """Run a notebook up to its sliders."""
    names: dict = {}
    for cell in nbformat.read(path, 4).cells:
        if cell.cell_type == "code" and "sliders" not in names:
            with contextlib.redirect_stdout(io.StringIO()):
                exec(cell.source, names)
    return names["sliders"]


def jump(sliders: oac.view.Explorer, position: dict) -> None:
    """Set every control, and draw once, as if the last had been moved."""
    for name, value in position.items():
        sliders._ignore_changes = True
        sliders.controls[name].value = value
        sliders._update_divisors(sliders.values)
    sliders._ignore_changes = False
    sliders._on_change()


def random_position(sliders: oac.view.Explorer, rng: random.Random) -> dict:
    position = {name: rng.choice(control.options) for name, control in sliders.controls.items()}
    return position | ({"p": rng.choice(oac.divisors(position["K"]))} if "p" in position else {})


def summary(times: list[float]) -> str:
    return f"median {statistics.median(times):.3f} s, longest {max(times):.3f} s"


if __name__ == "__main__":
    matplotlib.use("agg")
    for number in ("00", "06", "08"):
        sliders, rng = sliders_of(next(NOTEBOOKS.glob(f"{number}_*"))), random.Random(0)
        positions, new, new_cpu = [], [], []
        while len(positions) < POSITIONS:
            position = random_position(sliders, rng)
            cpu_before = time.process_time()
            seconds = timed(partial(jump, sliders, position))[1]
            if sliders.image.value and position not in positions:  # not a sentence in place of the picture
                positions.append(position)
                new.append(seconds)
                new_cpu.append(time.process_time() - cpu_before)
        seen = [timed(partial(jump, sliders, position))[1] for position in positions]
        ratios = []
        for position, seconds in zip(positions[:FULL_SEARCHES], new, strict=False):
            jump(sliders, position)
            ratios.append(timed(sliders.redraw)[1] / seconds)
        print(f"{number}: new {summary(new)}; in CPU time, {summary(new_cpu)}")
        print(f"    seen {summary(seen)}; the full search takes up to {max(ratios):.0f}×")
