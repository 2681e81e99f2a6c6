"""What a run tells whoever is watching."""

from collections.abc import Callable


class Progress:
    """This base class says nothing; the command line has its own."""

    def start(self, label: str, total: int, done: int = 0) -> None:
        """A step of `total` blocks begins, of which an earlier run finished `done`."""

    def advance(self) -> None:
        """One more block of the current step is finished."""

    def reporter(self, label: str) -> Callable[[int], Callable[[], None]]:
        """For work that learns its own length: call this with the total, and what it gives after each block."""

        def begin(total: int) -> Callable[[], None]:
            self.start(label, total)
            return self.advance

        return begin

    def note(self, text: str) -> None:
        """Something worth a line of its own, such as the reason for a wait."""
