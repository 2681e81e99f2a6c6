"""Room for work that calls deeply, such as importing and compiling.

Python keeps its frames in pieces of 16 kB, and gives a piece back to the system as soon as it is empty. Calls that
happen to straddle the end of one each cost two system calls, which made some kernels compile half as slowly again.
"""

from collections.abc import Callable
from typing import Any, TypeVar

Answer = TypeVar("Answer")


def with_room(function: Callable[..., Answer], *arguments: Any, **named: Any) -> Answer:
    return function(*arguments, **named)


# A frame of just over 1 MB gets a piece of 2 MB, whose other half then holds all deeper frames.
with_room.__code__ = with_room.__code__.replace(co_stacksize=2**17)
