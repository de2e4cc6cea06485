"""Bytes in any encoding to blocks of whole UTF-8 lines, however the bytes are cut."""

import codecs
import re
from collections.abc import Iterable, Iterator

from mainswatch.errors import InputError
from mainswatch.read.bounds import MOST_LINE_BYTES
from mainswatch.read.diagnostics import Diagnostics, NoReadingsError

OPENING = 2000
"""How many bytes of a file's start show its encoding and its format."""
MOST_CELL_LINES = 20
"""A quote that stays open for longer is taken for a stray one."""

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gbk", "cp949", "cp950"]
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


class Lines:
    """Feed it a file's bytes, and it gives back the lines that are complete. `head` shows the encoding."""

    def __init__(
        self, head: bytes, label: str, encoding: str | None, diagnostics: Diagnostics, usual: str | None = None
    ) -> None:
        """`usual` is the code page to take if the text turns out not to be UTF-8."""
        self._label, self._diagnostics, self._given = label, diagnostics, encoding
        self.encoding = codecs.lookup(marked_encoding(head) or encoding or _unmarked(head, label)).name
        if self.encoding != "utf-8" and not encoding:
            diagnostics.guess("encoding", self.encoding, "--encoding")
        self._decoder = None if self.encoding == "utf-8" else codecs.getincrementaldecoder(self.encoding)()
        self._usual, self.code_page = usual, ""
        self._rest = b""
        self._first = True

    def feed(self, data: bytes) -> bytes:
        data = self._transcode(data)
        if b"\r" in data and data.find(b"\n", data.find(b"\r"), data.find(b"\r") + 3) < 0:
            only = b"\n" not in data and data.count(b"\r") > 2  # so the last is no half of a Windows line end either
            data = data.replace(b"\r", b"\n") if only else re.sub(rb"\r+\n|\r(?!\Z)", b"\n", data)  # old Mac line ends
        if self._rest.endswith(b"\r") and data[:1] not in b"\r\n":
            data = b"\n" + data
        end = data.find(b"\n")
        if len(self._rest) + (end if end >= 0 else len(data)) > MOST_LINE_BYTES:
            raise InputError(
                f"{self._label}: a line is longer than {MOST_LINE_BYTES // 2**20} MB, past the limit. "
                "Check that this is a table, with a line for each row."
            )
        cut = data.rfind(b"\n") + 1
        if not cut:
            self._rest += data
            return b""
        block = b"".join([self._rest, memoryview(data)[:cut]])
        whole = _outside_quotes(block)
        self._rest = block[whole:] + data[cut:]
        return self._checked(block[:whole])

    def finish(self) -> bytes:
        """What is left when the file has ended: a last line without a line end."""
        block, self._rest = self._rest.rstrip(b"\x00\x1a"), b""
        return self._checked(block)

    def held(self) -> tuple[bytes, bytes, int]:
        """What has been fed and not given back: the start of a line, and the state of the decoder."""
        return self._rest, *(self._decoder.getstate() if self._decoder else (b"", 0))

    def restore(self, held: tuple[bytes, bytes, int]) -> None:
        self._rest = held[0]
        if self._decoder:
            self._decoder.setstate(held[1:])

    def all(self, blocks: Iterable[bytes]) -> Iterator[bytes]:
        yield from filter(None, map(self.feed, blocks))
        if last := self.finish():
            yield last

    def _transcode(self, data: bytes) -> bytes:
        try:
            return self._decoder.decode(data).encode() if self._decoder else data
        except UnicodeError:
            raise self._misfit() from None

    def _checked(self, block: bytes) -> bytes:
        if block and self._first:
            block, self._first = block.removeprefix(codecs.BOM_UTF8), False
        if block.isascii() or _is_utf8(block):
            return block
        if self._given:
            raise self._misfit()
        self.code_page = self.code_page or self._usual or ""
        if not self.code_page:
            self.code_page = _code_page(block)
            self._diagnostics.guess("encoding", self.code_page, "--encoding")
            self._diagnostics.warn(
                "encoding",
                f"{self._label}: this is not UTF-8, and was read as {self.code_page}. "
                "If names look wrong, give --encoding.",
            )
        if self.code_page == "cp1252":
            return western_text(block).encode()
        lines = block.splitlines(keepends=True)
        return b"".join(line if _is_utf8(line) else line.decode(self.code_page, "replace").encode() for line in lines)

    def _misfit(self) -> InputError:
        return InputError(f"{self._label}: this is not {self.encoding} text throughout. Give the right --encoding.")


def marked_encoding(head: bytes) -> str | None:
    return next((name for mark, name in _MARKS if head.startswith(mark)), None)


def western_text(block: bytes) -> str:
    """UTF-8, with any other byte taken as Windows-1252, as a stray one may sit among UTF-8."""
    return block.decode(errors="surrogateescape").translate(_WESTERN)


def _unmarked(head: bytes, label: str) -> str:
    sample = head[:OPENING].rstrip(b"\0")
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 and min(even, odd) < len(sample) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    if head.startswith(b"%PDF") or len(re.findall(rb"[\x00-\x08\x0e-\x19]", sample)) > len(sample) / 50:
        raise NoReadingsError(
            f"{label}: this is neither a table nor a capture. Export it as CSV, xlsx, Parquet, JSON lines or pcap."
        )
    return "utf-8"


def _is_utf8(block: bytes) -> bool:
    try:
        block.decode()
    except UnicodeDecodeError:
        return False
    return True


def _code_page(block: bytes) -> str:
    """Western unless whole words are in another script: a few accents are too little for statistics."""
    text = block[: 2**20].decode(errors="surrogateescape")
    if re.search("(\udc82[\udc9f-\udcf1]|\udc83[@-~\udc80-\udc96]){2}", text):  # kana
        return "cp932"
    words = [word for word in re.findall(rb"[\x80-\xff]{4,}", block[: 2**20]) if not _is_utf8(word)]
    if not words or sum(map(len, words)) < len(re.findall("[\udc80-\udcff]", text)) / 2:
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(b" ".join(list(dict.fromkeys(words))[:500]), cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def _outside_quotes(block: bytes) -> int:
    """The last line end that is not within a quoted cell."""
    if b'"' not in block or block.count(b'"') % 2 == 0:
        return len(block)
    end = len(block)
    for _ in range(MOST_CELL_LINES):
        start = block.rfind(b"\n", 0, max(end - 1, 0)) + 1
        if block.count(b'"', start, end) % 2:
            return start
        end = start
    return len(block)
