import subprocess
import sys

SCRIPT = """
from mgamstat import mgam
figure = mgam("y ~ x", {"x": [1, 2, 3, 4], "y": [1, 3, 2, 5]}).plot_effects()
figure.show()
from matplotlib import pyplot
assert pyplot.gcf() is figure and pyplot.get_fignums() == [1]
"""


def test_a_figure_can_be_shown_before_pyplot_is_imported():
    subprocess.run([sys.executable, "-c", SCRIPT], check=True)
