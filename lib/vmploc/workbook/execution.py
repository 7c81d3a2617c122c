"""Running one notebook through papermill, in a kernel of its own."""

import ast
import os
import subprocess
import sys
import threading
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpec

from vmploc.core.cache import QUIET
from vmploc.core.errors import InputError, WorkbookError
from vmploc.core.interpreter import COMPILE
from vmploc.core.runtime import ONE_BLAS_THREAD
from vmploc.workbook import layout

_WIDGET = "application/vnd.jupyter.widget-view+json"
#: Jupyter picks free ports, and its kernel binds them a second later. A kernel that starts beside it can
#: take one in between, so a kernel that never answers is started again.
KERNEL_STARTS = 3
_NEVER_STARTED = "Kernel died before replying", "Kernel didn't respond"


def read(path: Path) -> Any:
    try:
        return nbformat.reads(path.read_text(encoding="utf-8"), 4)
    except (OSError, ValueError, nbformat.ValidationError) as error:
        raise InputError(
            f"{path}: is not a notebook ({type(error).__name__}): open and save it in Jupyter"
        ) from None


def defaults(path: Path) -> dict[str, Any]:
    """The literals in the cell tagged `parameters`."""
    source = "\n".join(
        cell.source for cell in read(path).cells if "parameters" in cell.metadata.get("tags", ())
    )
    try:
        lines: Any = ast.parse(source).body
        return {line.targets[0].id: ast.literal_eval(line.value) for line in lines}
    except (SyntaxError, ValueError, AttributeError):
        raise WorkbookError(f"{path.name}, parameters cell: only NAME = literal is allowed there") from None


def cell_saving(path: Path, figure: str) -> str:
    numbers = [number for number, cell in enumerate(read(path).cells, 1) if figure in cell.source]
    return f"cell {numbers[0]}" if numbers else "no cell names it"


def _own_cells(executed: Any) -> list[Any]:
    added = {"injected-parameters", "papermill-error-cell-tag"}
    return [cell for cell in executed.cells if not added & set(cell.metadata.get("tags", ()))]


def printed(executed: Any) -> str:
    outputs = (output for cell in _own_cells(executed) for output in cell.get("outputs", ()))
    return "".join(output.text for output in outputs if output.get("name") == "stdout")


def for_commit(path: Path, executed: Any) -> str:
    """The notebook with the new outputs, but without timings, widget state or versions."""
    notebook, count = read(path), 0
    for cell, ran in zip(notebook.cells, _own_cells(executed)):
        if cell.cell_type == "code":
            count += 1
            cell.execution_count, cell.outputs = count, []
            for output in ran.outputs:
                output.get("data", {}).pop(_WIDGET, None)
                if "execution_count" in output:
                    output.execution_count = count
                if (
                    cell.outputs
                    and output.output_type == "stream"
                    and cell.outputs[-1].get("name") == output.name
                ):
                    cell.outputs[-1].text += output.text
                else:
                    cell.outputs.append(output)
    notebook.metadata.pop("widgets", None)
    return nbformat.writes(notebook) + "\n"


def _failure(path: Path, result: Path, cause: str) -> WorkbookError:
    for number, cell in enumerate(_own_cells(read(result)) if result.is_file() else (), 1):
        for output in cell.get("outputs", ()):
            if output.output_type == "error":
                return WorkbookError(f"{path.name}, cell {number}: {output.ename}: {output.evalue}")
    return WorkbookError(f"{path.name}: {cause}")


def _manager(folder: Path, environment: dict[str, str], stop: threading.Event) -> type:
    """Of a kernel in this very Python: the user's "python3" may belong to another environment."""

    class Manager(AsyncKernelManager):
        kernel_spec = KernelSpec(argv=[sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"])

        async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
            silent = subprocess.DEVNULL
            await super().start_kernel(
                **options | {"cwd": folder, "env": environment}, stdout=silent, stderr=silent
            )
            process = self.provisioner.process  # type: ignore[union-attr]
            threading.Thread(target=lambda: stop.wait() and process.kill(), daemon=True).start()

    return Manager


def execute(path: Path, parameters: dict[str, Any], scratch: Path, stop: threading.Event, cores: int) -> Any:
    """Run the notebook in its own folder, on so many cores. What it saves goes to scratch/made."""
    result = scratch / "executed.ipynb"
    (scratch / "made").mkdir(parents=True)
    environment = {
        **ONE_BLAS_THREAD,
        **os.environ,
        "NUMBA_NUM_THREADS": str(cores),
        layout.OUTPUT: str(scratch / "made"),
        layout.TRY_SLIDERS: "1",
        QUIET: "1",  # what a notebook prints must not depend on the cache
        COMPILE: "1",  # the sliders need it all compiled, so interpreting first would only add to the wait
    }
    if environment.get(layout.FRAMES):
        environment[layout.FRAMES] = os.path.abspath(Path(environment[layout.FRAMES], path.stem))
    if environment.get("VMPLOC_DATA"):
        environment["VMPLOC_DATA"] = os.path.abspath(environment["VMPLOC_DATA"])
    options = {"kernel_name": "python3", "progress_bar": False, "request_save_on_cell_execute": False}
    for _ in range(KERNEL_STARTS):
        try:
            manager = _manager(path.parent, environment, stop)
            papermill.execute_notebook(path, result, parameters, kernel_manager_class=manager, **options)
            return read(result)
        except Exception as error:  # of the notebook, of its kernel, or of papermill itself
            cause = str(error)
            if stop.is_set() or not cause.startswith(_NEVER_STARTED):
                break
    raise _failure(path, result, cause)
