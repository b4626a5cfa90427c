"""Bytes to lines: compression, encodings and line ends."""

import codecs
import gzip
import io
import re
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from typing import BinaryIO, TextIO, cast

from odlasso._columns.feedback import Note
from odlasso._errors import OdlassoError, listing

_BLOCK = 1 << 18
_HEAD_LINES = 200
_HEAD_CHARACTERS = 1 << 19
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_SCRIPTS = ["cp1251", "cp932", "gb18030", "cp949", "cp950", "cp1253", "cp1255", "cp1256"]
_WESTERN_FALLBACK = "odlasso-cp1252"


def _as_western(error: UnicodeError) -> tuple[str, int]:
    fault = cast(UnicodeDecodeError, error)
    byte = fault.object[fault.start : fault.start + 1]
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), fault.start + 1


codecs.register_error(_WESTERN_FALLBACK, _as_western)


class Text:
    def __init__(self, file: BinaryIO, encoding: str | None, note: Note) -> None:
        self._file = file
        self._zipped = file.read(2) == b"\x1f\x8b"
        self.size = file.seek(0, io.SEEK_END)
        self._errors = "strict"
        self._encoding = _known(encoding) if encoding else self._detect_encoding(note)

    @property
    def done(self) -> float:
        return self._file.tell() / max(self.size, 1)

    def lines(self) -> Generator[str, None, None]:
        with self.opened() as text:
            yield from map(cleaned, text)

    @contextmanager
    def opened(self) -> Iterator[TextIO]:
        """From the start. Its lines have yet to be ``cleaned``."""
        text = io.TextIOWrapper(self._bytes(), self._encoding, self._errors)
        try:
            yield text
        except UnicodeError as error:
            raise OdlassoError(
                f"the file is not {self._encoding} text ({getattr(error, 'reason', error)}); "
                "name its encoding with --encoding"
            ) from None
        finally:
            if not text.closed:
                text.detach()  # or the wrapper would close the file

    def head(self) -> list[str]:
        """The first lines, enough to tell the layout."""
        head, size = [], 0
        with closing(self.lines()) as lines:
            for line in lines:
                head.append(line)
                size += len(line)
                if len(head) >= _HEAD_LINES or (size > _HEAD_CHARACTERS and len(head) >= 20):
                    break
        return head

    def _bytes(self) -> BinaryIO:
        self._file.seek(0)
        if self._zipped:
            return cast(BinaryIO, gzip.GzipFile(fileobj=self._file, mode="rb"))
        return self._file

    def _detect_encoding(self, note: Note) -> str:
        start = self._bytes().read(4096)
        for mark, encoding in _MARKS.items():
            if start.startswith(mark):
                return encoding
        even, odd = start[::2].count(0), start[1::2].count(0)
        if max(even, odd) > max(len(start) / 4, 10 * min(even, odd)):
            return "utf-16-be" if even > odd else "utf-16-le"
        if len(re.findall(rb"[\x01-\x08\x0e-\x19]", start)) > len(start) / 50:
            raise OdlassoError(
                "the file is not CSV, TSV, JSON Lines (plain or gzipped), Parquet or xlsx"
            )
        block = self._first_block_outside_utf8()
        if block is None:
            return "utf-8"
        guess = _other_script(block)
        encoding, self._errors = guess or "utf-8", _WESTERN_FALLBACK
        examples = [word.decode(encoding, self._errors) for word in _odd_words(block)[:3]]
        note(
            f"The file is not UTF-8; read it as {guess or 'cp1252'}, which gives "
            f"{listing(examples)}. If that looks wrong, give --encoding."
        )
        return encoding

    def _first_block_outside_utf8(self) -> bytes | None:
        stream = self._bytes()
        decoder = codecs.getincrementaldecoder("utf-8")()
        while True:
            block = stream.read(_BLOCK)
            try:
                decoder.decode(block, final=not block)
            except UnicodeDecodeError:
                return block or decoder.getstate()[0]
            if not block:
                return None


def cleaned(line: str) -> str:
    # Marks also stand in the middle of files that were joined.
    return line.replace("\0", "").removeprefix("\ufeff")


def _known(encoding: str) -> str:
    try:
        "".encode(encoding)
    except LookupError:
        raise OdlassoError(
            f"--encoding {encoding!r} is unknown; examples are utf-8, utf-16, cp1252 and cp932"
        ) from None
    return encoding


def _other_script(block: bytes) -> str | None:
    """Guess the code page, unless the odd bytes stand alone, as Western accents do."""
    # The numbers would drown the few words.
    words = b" ".join(_odd_words(block)[:500])
    outside_utf8 = len(words) - len(words.decode("utf-8", "ignore").encode())
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{4,}", words)))
    if not in_runs or outside_utf8 < max(3, in_runs / 4):
        return None
    from charset_normalizer import from_bytes

    best = from_bytes(words, cp_isolation=_OTHER_SCRIPTS).best()
    return best.encoding if best else None


def _odd_words(block: bytes) -> list[bytes]:
    cells = re.split(rb'[,;\t\r\n"]', block)
    return list(dict.fromkeys(cell for cell in cells if not cell.isascii()))
