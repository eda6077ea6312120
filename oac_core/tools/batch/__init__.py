"""The `oac` command, which copies, runs and sweeps notebooks. Start reading at `cli.sweep`.

- `cli` reads the command line, and holds the three commands.
- `notebooks` finds a notebook, reads its parameters cell, and parses a parameter's value from text.
- `execute` runs a notebook through papermill, on this machine or on a Dask cluster.
- `kernel` is the part that runs inside the notebook's kernel, including `record`.
- `folder` keeps a sweep's points on disk, and gathers their tables into `results.csv`.
"""
