"""A user's file as bytes and as text: the one place that decodes."""

import codecs
import re
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from vmploc.core.errors import InputError
from vmploc.core.network import as_point, is_frame
from vmploc.files import limits

Cell = str | float

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_PICTURES = (b"\x89PNG", b"\xff\xd8\xff", b"GIF87a", b"GIF89a", b"%PDF-")
_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, *range(1253, 1259), 874, 932, 936, 949, 950)]


@dataclass
class Source:
    """A file's content, how to read it where it does not say, and the warnings that reading it gave."""

    name: str
    content: bytes
    encoding: str | None = None
    decimal: str | None = None
    warnings: list[str] = field(default_factory=list)
    #: For a table that is already in memory: its headings, and then its rows.
    rows: list[list[Cell]] | None = None

    @classmethod
    def open(cls, path: str | Path, encoding: str | None = None, decimal: str | None = None) -> "Source":
        """The path `-` is standard input."""
        name = "standard input" if path == "-" else str(path)
        try:
            if path != "-":
                limits.check(path, "bytes", Path(path).stat().st_size, limits.FILE_BYTES)
            with open(sys.stdin.fileno(), "rb", closefd=False) if path == "-" else open(path, "rb") as stream:
                content = stream.read(limits.FILE_BYTES + 1)  # a pipe has no size
        except (OSError, AttributeError) as error:
            raise InputError(
                f"{name}: cannot be read ({getattr(error, 'strerror', 'closed')}): check the name"
            ) from None
        limits.check(name, "bytes", len(content), limits.FILE_BYTES)
        return cls(name, content, encoding, decimal)

    @classmethod
    def of(cls, given: Any, name: str) -> "Source":
        """From a Source, a path, a DataFrame, or a dict of points by id."""
        if isinstance(given, Source):
            return given
        if isinstance(given, str | PathLike):
            return cls.open(given)  # type: ignore[arg-type]
        if is_frame(given):
            return cls(name, b"", rows=_frame_rows(given))
        if isinstance(given, Mapping) and name == "anchors":
            points = [[str(key), *as_point(value, f"anchor {key!r}")] for key, value in given.items()]
            return cls(name, b"", rows=[["id", "x", "y", "z"], *points])  # type: ignore[list-item]
        raise InputError(f"the {name} must be a path or a DataFrame, not {type(given).__name__}")

    def error(self, row: int | None, cause: str, remedy: str) -> InputError:
        return InputError(f"{self.name}{f', row {row}' if row else ''}: {cause}: {remedy}")

    @property
    def is_workbook(self) -> bool:
        return self.content.startswith(b"PK\x03\x04")

    @cached_property
    def _unicode(self) -> str | None:
        """The kind of Unicode; None for a code page."""
        head = self.content[:4096]
        if head.count(0) > len(head) / 4:
            return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        try:
            self.content.decode()
        except UnicodeDecodeError as error:
            text = self.content[:1_000_000].decode(errors="replace")
            if sum(c > "\x7f" for c in text) > 3 * text.count("\ufffd") > 0:
                row = self.content.count(b"\n", 0, error.start) + 1
                raise self.error(
                    row, "a byte here is not UTF-8, though the rest is", "retype the row"
                ) from None
            return None
        return "utf-8"

    @property
    def _marked(self) -> str | None:
        return next((name for mark, name in _MARKS.items() if self.content.startswith(mark)), None)

    @property
    def needs_code_page(self) -> bool:
        binary = self.is_workbook or self.content.startswith((_OLD_EXCEL, *_PICTURES))
        return not (binary or self._marked or self.encoding or self.content.isascii() or self._unicode)

    @cached_property
    def text(self) -> str:
        """With every kind of line end as a newline."""
        if self.content.startswith(_OLD_EXCEL):
            raise self.error(
                None, "this is an old or password-protected Excel file", "save it as xlsx or CSV"
            )
        if self.content.startswith(_PICTURES):
            raise self.error(None, "this is a picture or a PDF", "give the numbers as a table")
        agree_on_code_page([self])
        encoding = self._marked or self.encoding or self._unicode or "cp1252"
        try:
            text = self.content.decode(encoding)
        except (UnicodeError, LookupError):
            raise self.error(None, f"cannot be read as {encoding} text", "name its --encoding") from None
        text = re.sub("[\ufeff\u200b\0]", "", text).rstrip("\x1a")  # unseen, they would make one id two
        return text.replace("\r\n", "\n").replace("\r", "\n")


def agree_on_code_page(sources: Iterable[Source]) -> None:
    """One guess for all the files that are not Unicode, so that an id is the same in each.

    It is Western European unless that reads as nonsense.
    """
    if not (unknown := [source for source in sources if source.needs_code_page]):
        return
    from charset_normalizer import from_bytes

    lines = (
        [line[:1000] for line in source.content.splitlines() if not line.isascii()] for source in unknown
    )
    sample = b"\n".join(line for own in lines for line in own[:200])
    western = sample.decode("cp1252", "replace")
    # In Western text accented letters stand alone or in pairs; other scripts make runs of them.
    foreign = "\ufffd" in western or re.search(r"[^\0-\x7f]{3}", western)
    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best() if foreign else None
    for source in unknown:
        source.encoding = best.encoding if best else "cp1252"
        source.warnings.append(
            f"{source.name} is not Unicode and was read as {source.encoding}; "
            "if ids look wrong, use --encoding"
        )


def _frame_rows(frame: Any) -> list[list[Cell]]:
    """Whole numbers become text, since they may be ids. An index counts unless it only numbers rows."""
    index = frame.index
    if any(index.names) or index.dtype.kind not in "iu":
        names = [name or ("time" if index.dtype.kind in "Mm" else "id") for name in index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)

    def cell(value: Any) -> Cell:
        if isinstance(value, float):
            return str(int(value)) if value.is_integer() and abs(value) < 1e15 else value
        return str(value.total_seconds() if hasattr(value, "total_seconds") else value).strip()

    values = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    return [[*map(str, frame.columns)], *([*map(cell, row)] for row in values)]
