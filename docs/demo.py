"""`make demo`: fit California Housing, print what was found, and write the plots to a folder.

california.png there is the README's picture.
"""

import io
import sys
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

from mgamstat import datasets, mgam

DPI = 120


def picture(*rows: list[Figure]) -> Image.Image:
    """Figures side by side in rows of one width, in few enough colours to keep the file small."""

    def image(figure: Figure) -> Image.Image:
        figure.savefig(buffer := io.BytesIO(), format="png", dpi=DPI)
        return Image.open(buffer)

    def joined(images: list[Image.Image], height: int) -> Image.Image:
        images = [part.resize((part.width * height // part.height, height)) for part in images]
        strip, left = Image.new("RGB", (sum(part.width for part in images), height)), 0
        for part in images:
            strip.paste(part, (left, 0))
            left += part.width
        return strip

    strips = [joined(row, row[0].height) for row in ([*map(image, row)] for row in rows)]
    # Stacking is joining on its side.
    turned = [strip.transpose(Image.Transpose.TRANSPOSE) for strip in strips]
    whole = joined(turned, min(strip.width for strip in strips))
    return whole.transpose(Image.Transpose.TRANSPOSE).quantize(method=Image.Quantize.MAXCOVERAGE)


folder = Path(sys.argv[1])
folder.mkdir(exist_ok=True)
fit = mgam(
    "MedHouseVal ~ s(MedInc) + s(HouseAge) + s(AveRooms) + s(AveBedrms) + s(Population)"
    " + s(AveOccup) + s(Latitude) + s(Longitude) | rff(Longitude, Latitude)",
    datasets.california(),
)
print(fit.summary(), fit.findings(), sep="\n\n")
fit.plot_effects().savefig(folder / "effects.png", dpi=DPI)
places = [fit.plot_regimes(), fit.plot_effect_sizes(["MedInc", "AveRooms", "AveOccup", "HouseAge"])]
places[0].savefig(folder / "regimes.png", dpi=DPI)
curves = fit.plot_effects(["MedInc", "AveRooms", "AveOccup"])
picture(places, [curves]).save(folder / "california.png", optimize=True)
fit.report(folder / "report.html")
print(f"\nWrote effects.png, regimes.png, california.png and report.html to {folder}/")
