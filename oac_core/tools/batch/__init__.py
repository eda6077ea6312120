"""The `oac` command: copy, run and sweep notebooks."""
