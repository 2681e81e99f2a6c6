"""What a run tells whoever is watching."""

from collections.abc import Callable


class Progress:
    """Receives news of a run's progress, and ignores it. The command line has subclasses that print it."""

    def start(self, label: str, total: int, done: int = 0) -> None:
        """A step of `total` blocks begins, of which an earlier run finished `done`."""

    def advance(self) -> None:
        """One more block of the current step is finished."""

    def reporter(self, label: str) -> Callable[[int], Callable[[], None]]:
        """For a step of unknown length: a function that takes the total, and returns one to call after each block."""

        def begin(total: int) -> Callable[[], None]:
            self.start(label, total)
            return self.advance

        return begin

    def note(self, text: str) -> None:
        """Something worth a line of its own, such as the reason for a wait."""
