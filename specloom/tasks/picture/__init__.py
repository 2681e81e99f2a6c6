"""The microscope's own picture of the sample, placed in the map's frame."""

from specloom.declarations.settings import Number, Settings, setting
from specloom.declarations.stage import Deferred, Output, Stage


class Picture(Settings):
    file: str | None = setting(None, "a path", "A picture of the sample, in the place of the source's own", path=True)
    extent: tuple[Number, Number, Number, Number] | None = setting(
        None, "[left,right,top,bottom]", "The x and y of its outer edges, in the map's units; by default the map's own"
    )


STAGE = Stage(
    name="picture",
    revision=1,
    wanted=lambda recipe: recipe.picture.file is not None,
    wanted_by=lambda metadata: "picture_extent" in metadata,
    settings={"picture": Picture},
    after=(),
    arrays={"image": Output("picture_y, picture_x, colour", "Its coordinates are pixel centres, in the map's frame")},
    check=Deferred(f"{__name__}.work:check"),
    takes_gaps=True,
    takes_stacks=True,
    run=Deferred(f"{__name__}.work:run"),
    report=Deferred(f"{__name__}.report:sections"),
    explore=Deferred(f"{__name__}.explore:exploration"),
    export=Deferred(f"{__name__}.export:files"),
)
