"""The progress bar of every long call."""

from tqdm import tqdm

QUIET_SECONDS = 1.5  # work that ends sooner than this needs no bar


def progress_bar(description: str, total: int | None, unit: str) -> tqdm:
    """A bar that appears only once the work has taken a while. TQDM_DISABLE=1 turns it off."""
    return tqdm(desc=description, total=total, unit=f" {unit}", delay=QUIET_SECONDS, leave=False, miniters=0)
