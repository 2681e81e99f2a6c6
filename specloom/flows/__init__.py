"""Whole jobs: they walk the stages, with or without Prefect."""
