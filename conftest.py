"""What the tests and nbval share."""

import json
import os

import pytest

from vmploc import downloads
from vmploc.workbook.layout import TRY_SLIDERS

os.environ[TRY_SLIDERS] = "1"
if os.environ.get("VMPLOC_DATA"):  # nbval runs a notebook in its own folder
    os.environ["VMPLOC_DATA"] = os.path.abspath(os.environ["VMPLOC_DATA"])


def _needs_data(item):
    if item.path.suffix == ".ipynb":
        return json.loads(item.path.read_bytes())["metadata"].get("vmploc", {}).get("needs_data")
    return item.get_closest_marker("needs_data")


def pytest_collection_modifyitems(items):
    if not downloads.available():
        for item in filter(_needs_data, items):
            item.add_marker(pytest.mark.skip(reason=f"no public data: {downloads.HOW_TO_GET}"))
