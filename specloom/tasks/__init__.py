"""The stages: a folder for each, named as its group in a result.

A folder's `__init__.py` declares the stage, and imports nothing heavy. `work.py` reads blocks, calls kernels on
Dask and writes the group; `report.py` and `export.py` show what it wrote.
"""
