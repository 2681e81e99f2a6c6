"""One module for each stage: it reads blocks, calls kernels on Dask, and writes its group."""
