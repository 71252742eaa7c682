"""A file's bytes and text, within limits."""

import codecs
import gzip
import io
import os
import re
import zlib
from pathlib import Path

MAX_FILE = 2**31  # bytes of text, packed or not
MAX_WORKBOOK = 2**29  # bytes of a workbook, unpacked
MAX_PACKING = 200  # times smaller than its content, for a content over PACKING_FROM
PACKING_FROM = 2**26
MAX_LINE = 2**20  # bytes
MAX_COLUMNS = 2000

_PIECE = 2**22
_INVALID_BYTE = re.compile("[\udc80-\udcff]")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class ReadError(ValueError):
    """A file cannot be read as it is. The message gives the cause, and the option that would resolve it."""


class Shared(str):
    """An option's value that was given for several files. Each takes it only if it needs it."""

    used = False


def check_size(size: int, limit: int, packed: int | None = None) -> None:
    """Refuse a size above its limit, or one that is implausibly many times its `packed` size."""
    what = "it is" if packed is None else "it unpacks to"
    if size > limit:
        raise ReadError(f"{what} more than the limit of {limit // 2**20:,} MiB; split it, or use Parquet")
    if packed is not None and size > max(PACKING_FROM, MAX_PACKING * packed):
        raise ReadError(f"{what} more than the limit of {MAX_PACKING} times its size; unpack it first")


def _drain(stream: io.BufferedIOBase, packed: io.BytesIO | None) -> bytes:
    """Read a stream of unknown length, stopping as soon as it passes a limit."""
    content = io.BytesIO()
    while piece := stream.read(_PIECE):
        if not is_container(content.getbuffer()[:4].tobytes() or piece):
            _check_lines(io.BytesIO(piece))
        content.write(piece)
        check_size(content.tell(), MAX_FILE, packed.tell() if packed else None)
    return content.getvalue()


def _gunzip(packed: bytes) -> bytes:
    source = io.BytesIO(packed)
    try:
        with gzip.GzipFile(fileobj=source) as stream:
            return _drain(stream, source)
    except (OSError, EOFError, zlib.error) as error:
        raise ReadError(f"the gzip file is damaged or cut short ({error})") from None


def _check_lines(stream: io.BufferedIOBase) -> None:
    """Refuse an endless line before the rest of the file is in memory."""
    start, size = 0, stream.seek(0, os.SEEK_END)
    while size - start > MAX_LINE:
        for length in (4096, MAX_LINE + 1):  # The last break within reach is nearly always close.
            at = stream.seek(start + MAX_LINE + 1 - length)
            window = stream.read(length)
            if (end := max(window.rfind(b"\n"), window.rfind(b"\r"))) >= 0:
                break
        else:
            raise ReadError(f"a line is longer than the limit of {MAX_LINE:,} bytes; is it a table?")
        start = at + end + 1


def is_container(content: bytes) -> bool:
    """Tell whether these first bytes are those of a workbook or of Parquet."""
    return content.startswith((b"PK\x03\x04", b"PAR1", b"\xd0\xcf\x11\xe0"))


def read_bytes(path: Path) -> bytes:
    """Return a file's content, unpacked if it is gzip."""
    with open(path, "rb") as stream:
        if stream.seekable():
            check_size(os.fstat(stream.fileno()).st_size, MAX_FILE)
            start = stream.read(4)
            if not is_container(start) and not start.startswith(b"\x1f\x8b"):
                _check_lines(stream)
            stream.seek(0)
            content = (
                stream.read(os.fstat(stream.fileno()).st_size) if path.is_file() else _drain(stream, None)
            )
        else:
            content = _drain(stream, None)
    if content.startswith(b"\x1f\x8b"):
        return _gunzip(content)
    return content


def _wide_encoding(content: bytes) -> str | None:
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name
    sample = content[:4096]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) // 4 and min(even, odd) < len(sample) // 20 + 1:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _check_utf8(content: bytes) -> None:
    decoder = codecs.getincrementaldecoder("utf-8")()
    for at in range(0, len(content), 2**16):
        decoder.decode(content[at : at + 2**16], final=at + 2**16 >= len(content))


def _decode_mixed(content: bytes) -> str:
    """Decode as Windows-1252. If the text is mostly UTF-8, decode only its invalid bytes that way."""
    text = content.decode(errors="surrogateescape")
    invalid = len(_INVALID_BYTE.findall(sample := text[: 2**20]))
    if len(re.findall(r"[^\x00-\x7f]", sample)) <= 2 * invalid:
        return content.decode("cp1252", errors="replace")
    return _INVALID_BYTE.sub(lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), text)


def as_utf8(content: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """Return text in UTF-8 without a byte-order mark, whatever it was saved in."""
    if content.startswith(codecs.BOM_UTF8):
        content, encoding = content[3:], "utf-8"
    if isinstance(encoding, Shared) and not _INVALID_BYTE.search(content.decode(errors="surrogateescape")):
        encoding = None
    encoding = _wide_encoding(content) or encoding
    try:
        if encoding:
            content = content.decode(encoding).lstrip("\ufeff").encode()
        elif not content.isascii():
            _check_utf8(content)
    except LookupError:
        raise ReadError(f"{encoding!r} is not the name of an encoding") from None
    except UnicodeError as error:
        if encoding:
            raise ReadError(f"it is not valid {encoding}: {error}") from None
        text = _decode_mixed(content)
        # Signs such as ° and µ are the same in most code pages, but letters are not.
        if letters := re.search(r"[^\s,;]*[^\x00-\x7f\xa0°²µ±][^\s,;]*", text[: 2**24]):
            notes.append(
                f"it is not UTF-8, so it is read as Windows-1252; if {letters[0][:40]!r} is wrong, "
                "name the code page with encoding= (--encoding)"
            )
        content = text.encode()
    content = content.rstrip(b"\x00\x1a") if content.endswith((b"\x00", b"\x1a")) else content
    if b"\x00" in content:
        raise ReadError("it is a binary file, not a table in text, xlsx or Parquet")
    return content
