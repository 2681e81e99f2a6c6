"""What runs any stage: the plan, the job, the read of the cube, the Dask engine and progress."""
