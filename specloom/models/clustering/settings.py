"""The recipe's section for clusters."""

from typing import Annotated, Literal

from pydantic import Field

from specloom.declarations.settings import Settings, Whole, setting


class Cluster(Settings):
    count: Literal["auto"] | Annotated[Whole, Field(ge=2, le=32)] | None = setting(
        None, "auto, or 2 to 32", "Sort the spectra into this many clusters"
    )
    centres: str | None = setting(None, "a path", "An earlier result, whose clusters are used again", path=True)

    @property
    def is_wanted(self) -> bool:
        return bool(self.count or self.centres)
