"""Run by each process that a test starts. Searching fresh imports for cycles would take a third of its start."""

import gc

gc.set_threshold(200_000, 20, 100)
