"""A progress bar for people, and silence for logs."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Step = Callable[[str], None]


def silent(stage: str) -> None:
    """A step that shows nothing."""


def _is_watched() -> bool:
    ipython = sys.modules.get("IPython")
    in_notebook = hasattr(ipython and ipython.get_ipython(), "kernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def progress_bar(setting: bool | str, steps: int | None = None) -> Iterator[Step]:
    """Yield a function to call after each step. With "auto", only long, watched work shows."""
    if not (_is_watched() if setting == "auto" else setting):
        yield silent
        return
    from tqdm import tqdm

    class Bar(tqdm):
        monitor_interval = 0  # tqdm's monitor thread would outlive the fit

    with Bar(total=steps, leave=False, unit=" steps", delay=1 if setting == "auto" else 0) as bar:

        def step(stage: str) -> None:
            bar.set_description_str(stage, refresh=False)
            bar.update()

        yield step
