"""A check of the structure of version 5 to 7 MATLAB files.

scipy trusts their sizes and type codes: a damaged one can crash the interpreter or fill the memory.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

from ephys_opto.errors import InputError
from ephys_opto.io.tables.types import MAX_BYTES, too_large

_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = frozenset({1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18})
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_COMPLEX = 0x800
_MAX_NESTING = 30


def check_classic(path: Path) -> None:
    """Raise ValueError unless each element has a known type and holds what its header says."""
    data = memoryview(path.read_bytes())
    order = {b"IM": "<", b"MI": ">"}.get(bytes(data[126:128]))
    if order is None or 0 in data[:4]:
        raise InputError(
            path, "it is not a MATLAB file of version 5 or later", "Save it again with save(..., '-v7')"
        )
    room = MAX_BYTES
    for kind, body in _elements(data[128:], order):
        if kind == _COMPRESSED:
            unpacked = zlib.decompressobj().decompress(body, room + 1)
            room -= len(unpacked)
            if room < 0:
                raise too_large(path, "bytes when unpacked", MAX_BYTES)
            ((kind, body),) = _elements(memoryview(unpacked), order)
        _require(kind == _MATRIX)
        _check_matrix(body, order, 0)


def _require(condition: object) -> None:
    if not condition:
        raise ValueError("damaged element")


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if kind >> 16:  # Up to four bytes are packed into the tag
            _require(kind >> 16 <= 4 and kind & 0xFFFF in _DATA_TYPES)
            yield kind & 0xFFFF, data[at + 4 : at + 4 + (kind >> 16)]
            at += 8
        else:
            _require(at + 8 + size <= len(data))
            yield kind, data[at + 8 : at + 8 + size]
            at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _check_matrix(data: memoryview, order: str, depth: int) -> None:
    if not len(data):
        return
    elements = list(_elements(data, order))
    plain = [body for kind, body in elements if kind in _DATA_TYPES]
    inner = [body for kind, body in elements[len(plain) :] if kind == _MATRIX]
    _require(depth < _MAX_NESTING and len(plain) + len(inner) == len(elements) and len(plain[0]) == 8)
    (flags,) = struct.unpack_from(f"{order}I", plain[0])
    kind = flags & 0xFF
    if kind in (_FUNCTION, _OPAQUE):
        _require(len(inner) == 1 and len(plain) == (3 if kind == _FUNCTION else 4))
    else:
        shape = struct.unpack(f"{order}{len(plain[1]) // 4}i", plain[1])
        size = math.prod(shape)
        _require(len(shape) >= 2 and min(shape) >= 0)
        if kind == _CELL:
            _require(len(plain) == 3 and len(inner) == size)
        elif kind in (_STRUCT, _OBJECT):
            (name_length,) = struct.unpack(f"{order}i", plain[-2])
            _require(len(plain) == 3 + kind and name_length > 0 and size <= len(data))
            _require(len(inner) == size * (len(plain[-1]) // name_length))
        elif kind == _SPARSE:
            _require(not inner and len(plain) == 6 + bool(flags & _COMPLEX))
        else:
            _require(not inner and len(plain) == 4 + (kind != _CHAR and bool(flags & _COMPLEX)))
            _require(size <= max(len(plain[3]), 1))
    for body in inner:
        _check_matrix(body, order, depth + 1)
