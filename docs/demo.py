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
WIDTH, MAP_WIDTH, TOP, BOTTOM = 11.0, 4.0, 4.4, 3.1  # inches


def picture(regimes: Figure, sizes: Figure, curves: Figure) -> Image.Image:
    """Two figures above a third, which has the legend for all."""
    whole = Image.new("RGB", (round(WIDTH * DPI), round((TOP + BOTTOM) * DPI)), "white")
    for figure, (left, top), size in (
        (regimes, (0, 0), (MAP_WIDTH, TOP)),
        (sizes, (MAP_WIDTH, 0), (WIDTH - MAP_WIDTH, TOP)),
        (curves, (0, TOP), (WIDTH, BOTTOM)),
    ):
        if figure is not curves:
            figure.legends.clear()
        figure.set_size_inches(size)
        figure.savefig(buffer := io.BytesIO(), format="png", dpi=DPI)
        whole.paste(Image.open(buffer), (round(left * DPI), round(top * DPI)))
    return whole


folder = Path(sys.argv[1])
folder.mkdir(exist_ok=True)
fit = mgam(
    "MedHouseVal ~ s(MedInc) + s(HouseAge) + s(AveRooms) + s(AveBedrms) + s(Population)"
    " + s(AveOccup) + s(Latitude) + s(Longitude) | rff(Longitude, Latitude)",
    datasets.california(),
)
print(fit.summary(), fit.findings(), sep="\n\n")
fit.plot_effects().savefig(folder / "effects.png", dpi=DPI)
fit.plot_regimes().savefig(folder / "regimes.png", dpi=DPI)
terms = ["MedInc", "AveRooms", "AveOccup", "HouseAge"]
figures = fit.plot_regimes(), fit.plot_effect_sizes(terms), fit.plot_effects(terms[:3])
picture(*figures).save(folder / "california.png", optimize=True)
fit.report(folder / "report.html")
print(f"\nWrote effects.png, regimes.png, california.png and report.html to {folder}/")
