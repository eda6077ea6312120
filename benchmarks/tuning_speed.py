"""`tune` on four channel uses against release 1.1.0, which is taken from this repository's history."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

ROOT, RELEASE = Path(__file__).resolve().parents[1], "dd3bb12"
REPEATS = 3
PROGRAM = """
import sys, time
import oac_core as oac
tune, problem = oac.tune, oac.Problem(sys.argv[1], q=256, K=10)
start = time.process_time()
mse = tune(problem, 20, channel_uses=4).mse
print(time.process_time() - start, mse)
"""


def seconds_and_mse(folder: str | Path, function: str) -> list[float]:
    """Tune on one core with the package in `folder`."""
    environment = os.environ | {"PYTHONPATH": str(folder), "OMP_NUM_THREADS": "1", "TQDM_DISABLE": "1"}
    output = subprocess.check_output([sys.executable, "-c", PROGRAM, function], cwd=folder, env=environment)
    return [float(word) for word in output.split()]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.check_output(["git", "archive", RELEASE, "oac_core"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(old, filter="data")
        for function in ("max", "median"):
            # The two take turns, so that a busy spell of the machine slows both. Each keeps its best time.
            runs = [[seconds_and_mse(folder, function) for folder in (old, ROOT)] for _ in range(REPEATS)]
            (before, old_mse), (now, mse) = map(min, zip(*runs, strict=True))
            print(f"{function}: {now:.0f} s against {before:.0f} s, {before / now:.1f}×; MSE {mse:.3g}, {old_mse:.3g}")
