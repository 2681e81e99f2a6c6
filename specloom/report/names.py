"""What to call the components, in the report and in exports."""

from typing import Any


def component_names(record: dict[str, Any]) -> list[str]:
    return [f"Component {k + 1}" for k in range(record["stages"]["unmix"]["components"])]
