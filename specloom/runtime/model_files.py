"""Reading a saved model from a file, local or on S3."""

from typing import TYPE_CHECKING

from specloom.errors import InputError
from specloom.models.records import holds_record
from specloom.storage.files.location import Location, naming_faults

if TYPE_CHECKING:
    from specloom.models.saving import SavedModel


def is_model_file(location: Location) -> bool:
    if not location.is_file():
        return False
    with naming_faults("read", location), location.open() as file:
        return holds_record(file)


def check_model_destination(location: Location) -> None:
    location.check_reachable()
    if location.exists() and not is_model_file(location):
        raise InputError(f"{location} exists and is not a saved model, so it is never replaced. Choose another path")


def read_model(location: Location) -> "SavedModel":
    from specloom.models import saving  # which loads numba, as `specloom info` on another file must not

    with naming_faults("read", location):
        return saving.load(location.read(), str(location))
