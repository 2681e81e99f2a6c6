"""The entry points that sites' prefect.yaml files and registered deployments name."""

from specloom.flows.prefect.deployments import announced, inbox, scheduled

__all__ = ["announced", "inbox", "scheduled"]
