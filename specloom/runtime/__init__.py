"""What runs any stage: the plan, the job, cleaning each block, the Dask engine and progress."""
