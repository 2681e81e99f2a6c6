"""What a run tells whoever is watching."""


class Progress:
    """This base class says nothing; the command line has its own."""

    def start(self, label: str, total: int, done: int = 0) -> None:
        """A step of `total` blocks begins, of which an earlier run finished `done`."""

    def advance(self) -> None:
        """One more block of the current step is finished."""

    def note(self, text: str) -> None:
        """Something worth a line of its own, such as the reason for a wait."""
