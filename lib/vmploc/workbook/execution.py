"""Running one notebook through papermill, in a process of its own."""

import ast
import json
import os
import subprocess
import sys
import threading
from pathlib import Path
from typing import Any

import nbformat
import yaml

from vmploc.core.cache import QUIET
from vmploc.core.errors import InputError, WorkbookError
from vmploc.core.interpreter import COMPILE
from vmploc.core.runtime import ONE_BLAS_THREAD
from vmploc.workbook import layout

_WIDGET = "application/vnd.jupyter.widget-view+json"
#: Jupyter picks free ports, and its kernel binds them a second later. A kernel that starts beside it can
#: take one in between, so a kernel that never answers is started again.
KERNEL_STARTS = 3
_NEVER_STARTED = "RuntimeError: Kernel died before replying", "RuntimeError: Kernel didn't respond"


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


def _failure(path: Path, result: Path, log: str) -> WorkbookError:
    for number, cell in enumerate(_own_cells(read(result)) if result.is_file() else (), 1):
        for output in cell.get("outputs", ()):
            if output.output_type == "error":
                return WorkbookError(f"{path.name}, cell {number}: {output.ename}: {output.evalue}")
    return WorkbookError(f"{path.name}: {log}")


def _run(
    command: list[str], folder: Path, environment: dict[str, str], log_path: Path, stop: threading.Event
) -> str | None:
    """The last line of the log if the command fails."""
    with log_path.open("w+", errors="replace") as log:
        process = subprocess.Popen(
            command, cwd=folder, env=environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log
        )
        while process.poll() is None:
            if stop.wait(0.05):
                process.kill()  # the kernel ends when it finds its parent gone
                process.wait()
        log.seek(0)
        return (log.read().strip().splitlines() or ["stopped"])[-1] if process.returncode else None


def execute(path: Path, parameters: dict[str, Any], scratch: Path, stop: threading.Event) -> Any:
    """Run the notebook in its own folder. What it saves goes to scratch/made."""
    kernel, result = scratch / "kernels" / "vmploc", scratch / "executed.ipynb"
    for folder in (kernel, scratch / "made"):
        folder.mkdir(parents=True)
    # The user's "python3" kernel may belong to another environment.
    argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    (kernel / "kernel.json").write_text(
        json.dumps({"argv": argv, "display_name": "vmploc", "language": "python"})
    )
    environment = {
        **ONE_BLAS_THREAD,
        **os.environ,
        "JUPYTER_PATH": str(scratch),
        layout.OUTPUT: str(scratch / "made"),
        layout.TRY_SLIDERS: "1",
        QUIET: "1",  # what a notebook prints must not depend on the cache
        COMPILE: "1",  # the sliders need it all compiled, so interpreting first would only add to the wait
    }
    if environment.get(layout.FRAMES):
        environment[layout.FRAMES] = os.path.abspath(Path(environment[layout.FRAMES], path.stem))
    if environment.get("VMPLOC_DATA"):
        environment["VMPLOC_DATA"] = os.path.abspath(environment["VMPLOC_DATA"])
    command = [sys.executable, "-m", "papermill", path.name, str(result), "-k", "vmploc", "--no-progress-bar"]
    command += ["--no-request-save-on-cell-execute", "-y", yaml.safe_dump(parameters)]
    for _ in range(KERNEL_STARTS):
        log = _run(command, path.parent, environment, scratch / "log", stop)
        if log is None or not log.startswith(_NEVER_STARTED):
            break
    if log is None:
        return read(result)
    raise _failure(path, result, log)
