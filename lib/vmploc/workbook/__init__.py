"""What a notebook calls, and the runner behind `vmploc figures`."""

from vmploc.workbook.exercises import check
from vmploc.workbook.form import upload
from vmploc.workbook.layout import data
from vmploc.workbook.output import claims, save, table
from vmploc.workbook.widgets import explore

__all__ = ["check", "claims", "data", "explore", "save", "table", "upload"]
