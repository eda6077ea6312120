"""The progress bar of every long call."""

import sys

from tqdm import tqdm

QUIET_SECONDS = 1.5  # Work that ends sooner than this needs no bar.


def progress_bar(description: str, total: int | None, unit: str) -> tqdm:
    """Return a bar that appears only once the work has taken a while. TQDM_DISABLE=1 turns it off."""
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    file = sys.stdout if in_notebook else sys.stderr  # JupyterLab shows stderr in red, like an error.
    return tqdm(desc=description, total=total, unit=f" {unit}", delay=QUIET_SECONDS, leave=False, miniters=0, file=file)
