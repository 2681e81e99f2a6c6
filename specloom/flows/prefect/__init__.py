"""Everything that imports Prefect. The other flows come here only when a run is tracked."""
