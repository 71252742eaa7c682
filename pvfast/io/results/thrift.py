"""Thrift's compact protocol, as far as Parquet's footer uses it: pyarrow cannot move a row group.

A structure is a dict from a field's number to a list of its type and its value.
"""

import io
from typing import Any

TRUE, FALSE, BYTE, I16, I32, I64, DOUBLE, BINARY, LIST, SET, _, STRUCT = range(1, 13)


def _read_number(stream: io.BytesIO) -> int:
    number = shift = 0
    while (byte := stream.read(1)[0]) & 0x80:
        number, shift = number | (byte & 0x7F) << shift, shift + 7
    return number | byte << shift


def _number(number: int) -> bytes:
    return bytes([number]) if number < 0x80 else bytes([number & 0x7F | 0x80]) + _number(number >> 7)


def read(stream: io.BytesIO, kind: int = STRUCT) -> Any:
    """Read one value. A list is its items' type and then them."""
    if kind in (I16, I32, I64):
        number = _read_number(stream)
        return number >> 1 ^ -(number & 1)
    if kind in (LIST, SET):
        count, inner = divmod(stream.read(1)[0], 16)
        return inner, [read(stream, inner) for _ in range(_read_number(stream) if count == 15 else count)]
    if kind != STRUCT:
        return stream.read(_read_number(stream) if kind == BINARY else 8 if kind == DOUBLE else 1)
    fields, number = {}, 0
    while head := stream.read(1)[0]:
        step, inner = divmod(head, 16)
        number = number + step if step else read(stream, I16)
        fields[number] = [inner, b"" if inner in (TRUE, FALSE) else read(stream, inner)]
    return fields


def write(value: Any, kind: int = STRUCT) -> bytes:
    """Undo `read`."""
    if kind in (I16, I32, I64):
        return _number(value << 1 ^ value >> 63)
    if kind in (LIST, SET):
        inner, items = value
        head = bytes([min(len(items), 15) << 4 | inner]) + _number(len(items)) * (len(items) >= 15)
        return head + b"".join(write(item, inner) for item in items)
    if kind != STRUCT:
        return _number(len(value)) * (kind == BINARY) + value
    parts, last = [], 0
    for number, (inner, item) in value.items():
        near = 0 < number - last < 16
        parts += [
            bytes([number - last << 4 | inner]) if near else bytes([inner]) + write(number, I16),
            write(item, inner),
        ]
        last = number
    return b"".join([*parts, b"\0"])
