"""An archive of acquisitions, under a folder or an S3 prefix, and one acquisition in it."""

from dataclasses import dataclass

from specloom.errors import InputError
from specloom.recipe import Recipe, make_recipe
from specloom.storage.files.distant import remembered
from specloom.storage.files.identity import identity
from specloom.storage.files.location import Location, naming_faults
from specloom.storage.formats import files_of

JOINT, JOINT_SAMPLE = "_joint.zarr", "_joint-sample.zarr"  # among the results

STORE_MARKS = {"zarr.json", ".zgroup", ".zarray"}


@dataclass(frozen=True)
class Archive:
    root: Location
    output: Location
    include: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    ignore: tuple[Location, ...] = ()  # inputs of the recipe, such as a library
    splits_projects: bool = True  # into an acquisition for each entry; not if the recipe picks one

    @property
    def is_distant(self) -> bool:
        return self.root.is_s3 or self.output.is_s3

    def check(self) -> None:
        for place in (self.root, self.output):
            place.check_reachable()
        if self.root.is_file():
            raise InputError(f"{self.root} is not a folder. For one file, use `specloom run`")
        if not (self.root.is_s3 or self.root.exists()):
            raise InputError(f"{self.root} is not a folder")
        if STORE_MARKS & set(self.root.names()):
            raise InputError(f"{self.root} is one store, not an archive of them. Use `specloom run`")
        if self.output.is_file() or self.output.contains(self.root):
            raise InputError(f"the results cannot go to {self.output}. Choose a folder of their own")


@dataclass(frozen=True)
class Item:
    name: str  # relative to the archive
    source: Location
    result: Location
    entry: str | None = None  # of a project file

    def recipe(self, recipe: Recipe) -> Recipe:
        return recipe if self.entry is None else make_recipe(recipe.model_dump(), {"read.dataset": self.entry})


def identity_of(source: Location) -> str:
    with remembered(source, fetch=None):
        return identity(files_of(source))


def size_of(source: Location) -> int:
    with naming_faults("list", source), remembered(source, fetch=None):
        return sum(size for file in files_of(source) for _, size, _ in file.files())
