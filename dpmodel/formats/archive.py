"""Read and write a zip of NumPy arrays, as `numpy.savez` does, but believing nothing in it."""

import math
import tokenize
import zipfile
import zlib
from collections.abc import Mapping
from typing import IO, Any, BinaryIO

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

_MAX_DEFLATION = 1032  # the most that a byte of a deflated stream can stand for
_READ_SIZE = 1 << 24

# What zipfile and NumPy raise, between them, when bytes are wrong.
_FAULTS = (
    zipfile.BadZipFile, zlib.error, tokenize.TokenError, EOFError, OSError, RuntimeError,
    SyntaxError, TypeError, ValueError, OverflowError,
)  # fmt: skip


class DamageError(Exception):
    """A file is not as its format says; the message tells how."""


def write_arrays(stream: BinaryIO, arrays: Mapping[str, NDArray[Any]]) -> None:
    """Write without compression or dates, so that equal arrays give equal files, and quickly."""
    with zipfile.ZipFile(stream, "w") as archive:
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                npy.write_array(member, array, allow_pickle=False)


class ArrayReader:
    """Gives each array of a file once, so that memory stays in proportion to the file's size."""

    def __init__(self, stream: BinaryIO) -> None:
        size = stream.seek(0, 2)
        try:
            self._archive = zipfile.ZipFile(stream)
        except _FAULTS:
            raise DamageError("it is cut short, or is not a zip of arrays at all") from None
        members = self._archive.infolist()
        if sum(member.compress_size for member in members) > size:
            raise DamageError("it is shorter than its list of contents says")
        self._unread = {member.filename.removesuffix(".npy"): member for member in members}

    def __contains__(self, name: str) -> bool:
        return name in self._unread

    def take(self, name: str) -> NDArray[Any]:
        if name not in self._unread:
            raise DamageError(f"the array {name[:40]!r} is missing")
        member = self._unread.pop(name)
        deflated = member.compress_type == zipfile.ZIP_DEFLATED
        if not deflated and member.compress_type != zipfile.ZIP_STORED:
            raise DamageError(f"the array {name!r} is compressed by a method other than deflate")
        if member.file_size > member.compress_size * (_MAX_DEFLATION if deflated else 1):
            raise DamageError(f"the array {name!r} is shorter than it claims")
        try:
            with self._archive.open(member) as stream:
                return _read_array(stream, member.file_size)
        except _FAULTS as error:
            raise DamageError(f"the array {name!r} cannot be read: {error}") from None


def _read_array(stream: IO[bytes], size: int) -> NDArray[Any]:
    """Read to the member's last byte, which is when zipfile verifies its checksum."""
    old = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
    if dtype.kind not in "iufUS" or len(shape) > 1:
        raise ValueError("it is not a plain list of numbers or text")
    length = math.prod(shape) * dtype.itemsize
    if length != size - stream.tell() or dtype.itemsize == 0:
        raise ValueError("its size is not what its shape says")
    data = np.empty(length, np.uint8)
    for start in range(0, length, _READ_SIZE):
        data[start : start + _READ_SIZE] = np.frombuffer(stream.read(_READ_SIZE), np.uint8)
    return data.view(dtype).reshape(shape).astype(dtype.newbyteorder("="), copy=False)
