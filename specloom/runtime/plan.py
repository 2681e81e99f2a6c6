"""A request that has been checked against its source."""

from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar

import numpy as np

from specloom.declarations import registry
from specloom.declarations.stage import Stage
from specloom.errors import InputError, PartlyCovered
from specloom.geometry.blocks import Grid
from specloom.geometry.coordinates import Array, Coordinate
from specloom.geometry.geometry import Geometry
from specloom.preprocessing.chain import Chain
from specloom.preprocessing.cleaned_cube import CleanedCube
from specloom.preprocessing.laser import REACH, may_hold_laser
from specloom.recipe import Recipe
from specloom.runtime.reading import Reading, plan_reading
from specloom.runtime.suiting import find_laser, suited_to, technique_for
from specloom.storage.cubes.cube import Cube

T = TypeVar("T")


def stages_for(recipe: Recipe) -> tuple[Stage, ...]:
    return tuple(stage for stage in registry.stages().values() if stage.wanted(recipe))


@dataclass(frozen=True)
class Plan:
    """A request that has been checked against its source.

    Attributes
    ----------
    recipe
        Every setting.
    axis, units
        The spectral axis after cropping, ascending, and its units.
    sizes
        The length of each spatial dimension, by name.
    inputs
        What the stages' `check` functions read from other files.
    """

    recipe: Recipe
    reading: Reading
    inputs: dict[str, Any] = field(default_factory=dict)
    takes_gaps: bool = False  # whether the stage that is given this plan does
    technique: str = ""  # `infrared`, `reflectance` or `broad`, if the recipe's defaults were suited to that

    def seen_by(self, stage: Stage) -> Self:
        return replace(self, takes_gaps=stage.uses_gaps(self.recipe))

    def input(self, kind: type[T]) -> T | None:
        """The record of this type that a stage's `check` handed on, if any did."""
        return next((value for value in self.inputs.values() if isinstance(value, kind)), None)

    @property
    def stages(self) -> tuple[Stage, ...]:
        stages = registry.stages().values()
        return tuple(stage for stage in stages if stage.wanted(self.recipe) or stage.wanted_by(self.cube.metadata))

    @property
    def cube(self) -> Cube:
        return self.reading.cube

    @property
    def cleaned(self) -> CleanedCube:
        return self.reading.partial if self.takes_gaps else self.reading.whole

    @property
    def chain(self) -> Chain:
        return self.cleaned.chain

    @property
    def grid(self) -> Grid:
        return self.cleaned.grid

    @property
    def geometry(self) -> Geometry:
        return self.cube.geometry

    @property
    def axis(self) -> Array:
        return self.chain.axis

    @property
    def units(self) -> str:
        return self.cube.spectral.units

    @property
    def sizes(self) -> dict[str, int]:
        """The spatial dimensions."""
        return self.geometry.sizes

    @property
    def spectral(self) -> dict[str, Coordinate]:
        """The axis after cropping."""
        return {"spectral": Coordinate("spectral", self.axis, self.units)}


def make_plan(cube: Cube, recipe: Recipe) -> Plan:
    """Check a request against its source, and read the other files that it names."""
    recipe = suited_to(technique := technique_for(cube, recipe), recipe)
    needs_whole = not all(stage.uses_gaps(recipe) for stage in stages_for(recipe))
    laser = find_laser(cube, recipe)
    try:
        return _checked(Plan(recipe, plan_reading(cube, recipe, needs_whole, laser), technique=technique))
    except PartlyCovered as covered:
        axis = cube.spectral.values
        if recipe.crop.range or not may_hold_laser(axis) or covered.low > REACH + np.diff(axis).max():
            raise
        # Given spectra may come from a run in which the laser's wing reached further.
        reading = plan_reading(cube, recipe, needs_whole, (float(axis[0]), covered.low))
        return _checked(Plan(recipe, reading, technique=technique))


def _checked(plan: Plan) -> Plan:
    for stage in plan.stages:
        if plan.geometry.is_stack and not stage.takes_stacks:
            raise InputError(f"the stage {stage.name} cannot take a stack of maps, as {plan.cube.location} is")
        plan = replace(plan, inputs=plan.inputs | (stage.check(plan.seen_by(stage)) or {}))
    return plan
