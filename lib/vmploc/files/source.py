"""A user's file as bytes and as text: the one place that decodes."""

import codecs
import re
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from vmploc.errors import InputError
from vmploc.files import limits

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, *range(1253, 1259), 874, 932, 936, 949, 950)]


@dataclass
class Source:
    """A file's content, how to read it where it does not say, and the warnings that reading it gave."""

    name: str
    content: bytes
    encoding: str | None = None
    decimal: str | None = None
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def open(cls, path: str | Path, encoding: str | None = None, decimal: str | None = None) -> "Source":
        try:
            limits.check(path, "bytes", Path(path).stat().st_size, limits.FILE_BYTES)
            with open(path, "rb") as stream:
                content = stream.read(limits.FILE_BYTES + 1)  # a pipe has no size
        except OSError as error:
            raise InputError(f"{path}: cannot be read ({error.strerror}): check the name") from None
        limits.check(path, "bytes", len(content), limits.FILE_BYTES)
        return cls(str(path), content, encoding, decimal)

    def error(self, row: int | None, cause: str, remedy: str) -> InputError:
        return InputError(f"{self.name}{f', row {row}' if row else ''}: {cause}: {remedy}")

    @property
    def is_workbook(self) -> bool:
        return self.content.startswith(b"PK\x03\x04")

    def _code_page(self) -> str:
        """Western European unless that reads as nonsense. Only ids can depend on the choice."""
        from charset_normalizer import from_bytes

        sample = b"\n".join([line for line in self.content.splitlines() if not line.isascii()][:200])
        matches = from_bytes(sample, cp_isolation=_CODE_PAGES)
        western = sample.decode("cp1252", "replace")
        # In Western text accented letters stand alone or in pairs; other scripts make runs of them.
        runs = any(all(c > "\x7f" for c in western[i : i + 3]) for i in range(len(western) - 2))
        best = matches.best() if runs or "\ufffd" in western else None
        page = best.encoding if best else "cp1252"
        self.warnings.append(
            f"{self.name} is not Unicode and was read as {page}; if ids look wrong, use --encoding"
        )
        return page

    def _detect(self) -> str:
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
            return self._code_page()
        return "utf-8"

    @cached_property
    def text(self) -> str:
        """With every kind of line end as a newline."""
        if self.content.startswith(b"\xd0\xcf\x11\xe0"):
            raise self.error(
                None, "this is an old or password-protected Excel file", "save it as xlsx or CSV"
            )
        marked = next((name for mark, name in _MARKS.items() if self.content.startswith(mark)), None)
        encoding = marked or self.encoding or self._detect()
        try:
            text = self.content.decode(encoding)
        except (UnicodeError, LookupError):
            raise self.error(None, f"cannot be read as {encoding} text", "name its --encoding") from None
        text = re.sub("[\ufeff\u200b\0]", "", text).rstrip("\x1a")  # unseen, they would make one id two
        return text.replace("\r\n", "\n").replace("\r", "\n")
