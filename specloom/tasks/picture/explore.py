"""The part of the picture that lies under the explorer's maps, at its full detail."""

from PIL import Image

from specloom.report.layers import Exploration
from specloom.storage.arrays.groups import Record
from specloom.storage.results.result import Result
from specloom.tasks.picture.report import LONGEST, edges, jpeg


def exploration(result: Result, record: Record) -> Exploration:
    extent, geometry = record["stages"]["picture"].get("extent"), result.geometry("scan/quality")
    if not extent or not geometry.has_area:
        return Exploration()
    image, (y, x) = Image.fromarray(result.read("picture/image")), map(edges, geometry.plane)
    (left, right), (top, bottom) = (
        (own - a) / (b - a) * size for own, a, b, size in zip((x, y), extent[::2], extent[1::2], image.size)
    )
    if min(max(left, right), max(top, bottom), image.width - min(left, right), image.height - min(top, bottom)) <= 0:
        return Exploration()
    wide, high = abs(right - left), abs(bottom - top)
    scale = min(LONGEST / max(wide, high), 8)
    size = (max(round(wide * scale), 1), max(round(high * scale), 1))
    part = image.transform(
        size, Image.Transform.EXTENT, (left, top, right, bottom), Image.Resampling.BILINEAR, fillcolor="white"
    )
    return Exploration(backdrop=jpeg(part))
