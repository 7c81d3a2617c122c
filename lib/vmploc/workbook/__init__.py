"""What a notebook calls, and the runner behind `vmploc figures`."""

from vmploc.workbook import attempts
from vmploc.workbook.exercises import check
from vmploc.workbook.form import upload
from vmploc.workbook.layout import data
from vmploc.workbook.output import claims, progress, save, table
from vmploc.workbook.widgets import explore

__all__ = ["check", "claims", "data", "explore", "progress", "save", "table", "upload"]

attempts.guard()
