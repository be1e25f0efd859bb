"""Reading and writing the zip. Its comment is the SHA-256 of every byte before the comment."""

import hashlib
import io
import json
import os
import secrets
import zipfile
import zlib
from pathlib import Path
from typing import IO

import numpy as np

from mgamstat.base import limits
from mgamstat.base.arrays import Array
from mgamstat.base.errors import MgamError
from mgamstat.base.version import VERSION
from mgamstat.storage.records import FORMAT_VERSION, Saved, from_json, to_json

_MANIFEST, _DIGEST_BYTES = "model.json", 64
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, LookupError, RuntimeError)
_DAMAGE_IN_CONTENT = (ValueError, TypeError, AttributeError)


def write(saved: Saved, path: str | os.PathLike[str]) -> None:
    """Write beside the target and rename, so that a failure leaves any old file whole."""
    arrays: dict[int, Array] = {}
    manifest = {"format": "mgamstat", "format_version": FORMAT_VERSION, "written_by": VERSION}
    text = json.dumps(manifest | {"model": to_json(saved, arrays)}, allow_nan=False)
    size = len(text) + sum(array.nbytes + 256 for array in arrays.values())
    if size > limits.MODEL_FILE_BYTES or len(text) > limits.MANIFEST_BYTES:
        raise MgamError(
            "The model is over the size limit of a model file. Save it with data=False."
        )
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {target.parent} to save the model in.")
    draft = target.with_name(f".{secrets.token_hex(8)}.mgam-draft")
    try:
        with open(draft, "x+b") as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                with archive.open(_MANIFEST, "w") as member:
                    member.write(text.encode())
                for number, array in enumerate(arrays.values()):
                    with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                        np.lib.format.write_array(member, array, (1, 0), allow_pickle=False)
                archive.comment = b"0" * _DIGEST_BYTES
            digest = _digest(file)
            file.seek(-_DIGEST_BYTES, os.SEEK_END)
            file.write(digest)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def read(path: str | os.PathLike[str]) -> Saved:
    with open(path, "rb") as file:
        try:
            return _read(file, os.fspath(path))
        except MgamError:
            raise
        except _DAMAGE + _DAMAGE_IN_CONTENT as error:
            raise MgamError(
                f"{os.fspath(path)} is truncated, damaged or not a mgamstat model file. "
                "Copy it again, or save the model again."
            ) from error


def _read(file: IO[bytes], name: str) -> Saved:
    with zipfile.ZipFile(file) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.MODEL_FILE_BYTES:
            raise MgamError(
                f"{name} would unpack to over {limits.MODEL_FILE_BYTES // 2**30} GB, the limit for "
                "a model file. Save the model again with data=False."
            )
        if archive.getinfo(_MANIFEST).file_size > limits.MANIFEST_BYTES:
            raise ValueError("the manifest is too large")
        manifest = json.loads(archive.read(_MANIFEST))
        if manifest["format_version"] > FORMAT_VERSION:
            raise MgamError(
                f"{name} has format version {manifest['format_version']}, from a newer mgamstat. "
                f"This one reads up to version {FORMAT_VERSION}. Upgrade mgamstat to open it."
            )
        if _digest(file) != archive.comment:
            raise MgamError(
                f"{name} was altered or damaged after it was saved: its checksum does not match. "
                "Copy it again, or save the model again."
            )
        arrays = [_array(archive.read(f"{n}.npy")) for n in range(len(archive.infolist()) - 1)]
    saved = from_json(manifest["model"], arrays)
    if not isinstance(saved, Saved):
        raise TypeError("the manifest holds no model")
    return saved


def _array(content: bytes) -> Array:
    """Unlike numpy.load, this allocates only what the member holds, whatever its header claims."""
    stream = io.BytesIO(content)
    np.lib.format.read_magic(stream)
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    values = np.frombuffer(content, dtype, offset=stream.tell())  # refuses Python objects
    return values.reshape(shape, order="F" if fortran else "C").copy(order="K")


def _digest(file: IO[bytes]) -> bytes:
    remaining, digest = file.seek(0, os.SEEK_END) - _DIGEST_BYTES, hashlib.sha256()
    file.seek(0)
    while remaining > 0 and (chunk := file.read(min(remaining, 2**20))):
        digest.update(chunk)
        remaining -= len(chunk)
    return digest.hexdigest().encode()
