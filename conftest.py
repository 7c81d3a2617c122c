"""What the tests and nbval share."""

import contextlib
import json
import os
from pathlib import Path

import pytest

from vmploc.core.cache import QUIET
from vmploc.datasets import downloads
from vmploc.workbook.layout import TRY_SLIDERS

VANDAL = Path(__file__).parent / "tests/workbook/vandal.py"

os.environ[TRY_SLIDERS] = os.environ[QUIET] = "1"
if os.environ.get("VMPLOC_DATA"):  # nbval runs a notebook in its own folder
    os.environ["VMPLOC_DATA"] = os.path.abspath(os.environ["VMPLOC_DATA"])


def pytest_configure(config):
    """Kernels get as many starts as in `vmploc figures`, for the same reason. No cell is run twice.

    Each also gets the worst attempt at every exercise, which must change no later output.
    """
    if not config.getoption("nbval", False):
        return
    import nbval.kernel

    from vmploc.workbook.execution import KERNEL_STARTS

    start = nbval.kernel.start_new_kernel

    def start_patiently(**options):
        for _ in range(KERNEL_STARTS - 1):
            with contextlib.suppress(RuntimeError):
                return start(**options)
        return start(**options)

    def start_with_vandal(**options):
        manager, client = start_patiently(**options)
        client.execute(f"exec({VANDAL.read_text()!r}, {{}})", silent=True, store_history=False, reply=True)
        return manager, client

    nbval.kernel.start_new_kernel = start_with_vandal


def _needed_sets(item):
    """None if it needs no public data; no names stand for the sets in which nothing moves."""
    if item.path.suffix != ".ipynb":
        marker = item.get_closest_marker("needs_data")
        return marker and marker.args
    needs = json.loads(item.path.read_bytes())["metadata"].get("vmploc", {})
    if "uses-data" in item.cell.metadata.get("tags", ()):
        return needs["uses_data"]
    return () if needs.get("needs_data") else None


def pytest_collection_modifyitems(items):
    for item in items:
        if (sets := _needed_sets(item)) is not None and not downloads.available(*sets):
            item.add_marker(pytest.mark.skip(reason=f"no public data: {downloads.HOW_TO_GET}"))
