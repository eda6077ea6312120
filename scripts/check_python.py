"""Stop with advice if this Python is outside the range on which the dependencies install. It runs on any Python 3."""

import sys

OLDEST, NEWEST = (3, 11), (3, 14)

if not OLDEST <= sys.version_info[:2] <= NEWEST:
    found, oldest, newest = (".".join(map(str, version)) for version in (sys.version_info[:2], OLDEST, NEWEST))
    sys.exit(
        "This is Python " + found + ", but oac-core needs " + oldest + " to " + newest + ". Name another one, as in "
        "`make lab PYTHON=python3.12`, or run `conda env create -f environment.yml`, which brings its own."
    )
