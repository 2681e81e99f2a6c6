"""Joining forms into substances, a pair of groups at a time."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from specloom.kernels.jit import Array

Group = tuple[int, ...]  # of forms
_CLOSE = 0.08  # of the threshold. In rocks, most wrong decisions are this near it, and few of the right ones


@dataclass(frozen=True)
class Kinship:
    """The order in which forms join, from all apart to all in one group."""

    steps: Array  # (join + 1, form): each form's group, numbered from 0, after so many joins
    strengths: Array  # (join,) from 1 up, the two groups are one substance

    @classmethod
    def of(cls, forms: int, strength: Callable[[Group, Group], float] = lambda first, second: 0.0) -> "Kinship":
        groups: list[Group] = [(form,) for form in range(forms)]
        strength, steps, strengths = cache(strength), [np.arange(forms)], []
        while len(groups) > 1:
            first, second = max(itertools.combinations(groups, 2), key=lambda pair: strength(*pair))
            strengths.append(strength(first, second))
            groups = [first + second if group == first else group for group in groups if group != second]
            numbers = {form: number for number, group in enumerate(groups) for form in group}
            steps.append(np.array([numbers[form] for form in range(forms)]))
        return cls(np.array(steps), np.minimum.accumulate(strengths))

    def groups(self, count: int | None = None) -> Array:
        """Each form's group among `count` groups, or among as many as there are substances."""
        return self.steps[-count if count else np.count_nonzero(self.strengths >= 1)]

    def close_call(self) -> tuple[int, Array] | None:
        """If a join was nearly decided the other way: the number of groups that would then be, and its forms."""
        if not (np.abs(self.strengths - 1) < _CLOSE).any():
            return None
        join = int(np.abs(self.strengths - 1).argmin())
        before, after = (np.bincount(step)[step] for step in self.steps[join : join + 2])
        return len(self.steps) - join - int(self.strengths[join] < 1), after > before
