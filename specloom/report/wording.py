"""Numbers as the report and the terminal word them."""


def percent(share: float) -> str:
    return f"{100 * share:.2g}%" if share < 0.995 else "100%"
