"""The figures. Their modules import matplotlib, so they are loaded on first use."""

from importlib import import_module
from types import ModuleType


def module(name: str) -> ModuleType:
    return import_module(f"{__name__}.{name}")
