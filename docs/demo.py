"""`make demo`: fit California Housing, print the summary, and write the plots to a folder."""

import sys
from pathlib import Path

from mgamstat import datasets, mgam

folder = Path(sys.argv[1])
folder.mkdir(exist_ok=True)
fit = mgam(
    "MedHouseVal ~ s(MedInc) + s(HouseAge) + s(AveRooms) + s(AveBedrms) + s(Population)"
    " + s(AveOccup) + s(Latitude) + s(Longitude) | rff(Longitude, Latitude)",
    datasets.california(),
)
print(fit.summary())
fit.plot_effects().savefig(folder / "effects.png", dpi=130)
fit.plot_regimes().savefig(folder / "regimes.png", dpi=130)
fit.report(folder / "report.html")
print(f"\nWrote effects.png, regimes.png and report.html to {folder}/")
