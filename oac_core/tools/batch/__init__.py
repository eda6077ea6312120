"""The `oac` command, which copies, runs and sweeps notebooks. Start reading at `cli.sweep`.

- `cli` reads the command line, and holds the three commands.
- `notebooks` finds a notebook, and reads its parameters cell.
- `values` parses a parameter's value from text.
- `execute` runs a notebook through papermill on this machine.
- `cluster` sends that work to a Dask cluster.
- `kernel` is the part that runs inside the notebook's kernel, including `record`.
- `folder` names a sweep's points, and keeps them on disk.
- `watch` notices that a file which a parameter names has changed.
- `table` gathers the points' tables into `results.csv`.
"""
