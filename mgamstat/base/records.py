"""The classes that a model file may hold. Loading builds these and nothing else."""

from typing import Any, TypeVar

Record = TypeVar("Record", bound=type)
RECORDS: dict[str, Any] = {}


def record(cls: Record) -> Record:
    """Mark a frozen dataclass as saved state. Its name and its fields' names are the format."""
    RECORDS[cls.__name__] = cls
    return cls
