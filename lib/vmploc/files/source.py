"""A user's file as bytes and as text: the one place that decodes."""

import re
import sys
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from vmploc.core.errors import InputError
from vmploc.files import limits


class RowError(InputError):
    """A fault in one row. A stream leaves that row out and goes on."""

    row: int
    cause: str


def refusal(name: str, row: int | None, cause: str, remedy: str) -> InputError:
    if not row:
        return InputError(f"{name}: {cause}: {remedy}")
    error = RowError(f"{name}, row {row}: {cause}: {remedy}")
    error.row, error.cause = int(row), cause
    return error


@dataclass
class Source:
    """A file's name and content. `encoding` is a codec's name, or `FILE=NAME,…` for some files only."""

    name: str
    content: bytes
    encoding: str | None = None

    @classmethod
    def open(cls, path: str | Path, encoding: str | None = None) -> "Source":
        """Read a whole file.

        Args:
            path: its path, or `-` for standard input.
            encoding: as for `--encoding`; UTF-8 by default.

        Returns:
            A Source, which the readers take in place of a path.

        Example:
            >>> from vmploc import workbook
            >>> Source.open(workbook.data("anchors.csv")).text[:6]
            'id,x,y'
        """
        name = "standard input" if path == "-" else str(path)
        try:
            if path != "-":
                limits.check(path, "bytes", Path(path).stat().st_size, limits.FILE_BYTES)
            with open(sys.stdin.fileno(), "rb", closefd=False) if path == "-" else open(path, "rb") as stream:
                content = stream.read(limits.FILE_BYTES + 1)  # a pipe has no size
        except (OSError, AttributeError) as error:
            cause = f"cannot be read ({getattr(error, 'strerror', 'closed')})"
            raise refusal(name, None, cause, "check the name") from None
        limits.check(name, "bytes", len(content), limits.FILE_BYTES)
        return cls(name, content, encoding)

    def error(self, row: int | None, cause: str, remedy: str) -> InputError:
        return refusal(self.name, row, cause, remedy)

    @property
    def file_name(self) -> str:
        return Path(self.name).name

    @cached_property
    def text(self) -> str:
        """With every kind of line end as a newline."""
        encoding = "UTF-8"
        for file, _, codec in (part.rpartition("=") for part in (self.encoding or "").split(",")):
            if codec and Path(file).name in ("", self.file_name):
                encoding = codec
        try:
            text = self.content.decode(encoding)
        except (ValueError, LookupError) as error:
            raise self.error(
                self.content.count(b"\n", 0, getattr(error, "start", 0)) + 1,
                f"this is not {encoding} text",
                f"name its encoding, as in --encoding '{self.file_name}=cp1252' or =utf-16; if it is "
                "not text at all, like a MATLAB file, a ROS bag or an old Excel file, export a table from it",
            ) from None
        text = re.sub("[\ufeff\u200b\0]", "", text).rstrip("\x1a")  # unseen, they would make one id two
        return text.replace("\r\n", "\n").replace("\r", "\n")
