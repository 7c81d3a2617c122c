"""`vmploc figures`: run notebooks into a scratch folder, and publish only when all have succeeded."""

import json
import platform
import sys
import tempfile
import threading
from collections.abc import Iterator
from concurrent import futures
from contextlib import contextmanager
from difflib import get_close_matches, unified_diff
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from PIL import Image, ImageSequence
from scipy import ndimage

from vmploc.core import atomic, cache
from vmploc.core.errors import InputError, WorkbookError
from vmploc.core.jit import cores
from vmploc.datasets import downloads
from vmploc.methods.joint.search.multilateration import multilaterate
from vmploc.workbook import execution, layout, scorecard

FORMAT_VERSION = 1
_PACKAGES = ("vmploc", "numpy", "scipy", "numba", "matplotlib", "clarabel", "shapely", "papermill")
#: Of 255: a colour that is further off is visibly another.
_VISIBLE = 64
_MOST_AT_ONCE = 8


class _Result(NamedTuple):
    executed: Any
    folder: Path
    entry: dict[str, Any]  # for the manifest


def read_manifest(out: Path) -> dict[str, Any]:
    path = out / "manifest.json"
    if not path.exists():
        return {"format_version": FORMAT_VERSION, "notebooks": {}}
    try:
        manifest = json.loads(path.read_bytes())
        if manifest["format_version"] <= FORMAT_VERSION and isinstance(manifest["notebooks"], dict):
            return manifest
    except (ValueError, KeyError, TypeError):
        pass
    raise InputError(f"{path} is not a manifest that this vmploc can read: upgrade, or choose another --out")


def _plan(wanted: list[str], parameters: dict[str, Any]) -> dict[Path, dict[str, Any]]:
    """The notebooks that can run, each with all its parameters."""
    plan = {path: execution.defaults(path) for path in layout.notebooks(wanted)}
    known = {name for values in plan.values() for name in values}
    for name in sorted(set(parameters) - known):
        where = ", ".join(path.name for path in plan)
        hint = get_close_matches(name.upper(), known, 1) or sorted(known)
        raise InputError(f"{where}, parameters cell: there is no parameter {name!r}: try {', '.join(hint)}")
    for path, values in list(plan.items()):
        for name in set(parameters) & set(values):
            # The notebook runs in its own folder, but the path was typed in this one.
            is_path = name.endswith("_FILE") and parameters[name]
            values[name] = str(Path(str(parameters[name])).resolve()) if is_path else parameters[name]
        if execution.read(path).metadata.get("vmploc", {}).get("needs_data") and not downloads.available():
            print(
                f"{path.stem}: skipped, for want of the public data: {downloads.HOW_TO_GET}", file=sys.stderr
            )
            del plan[path]
    return plan


def _lacks_extras(path: Path) -> bool:
    """Whether it runs without the public data that its last figures need."""
    sets = execution.read(path).metadata.get("vmploc", {}).get("uses_data")
    return bool(sets) and not downloads.available(*sets)


def _run(path: Path, values: dict[str, Any], scratch: Path, stop: threading.Event, share: int) -> _Result:
    executed, folder = execution.execute(path, values, scratch, stop, share), scratch / "made"
    figures = sorted(file.stem for file in folder.glob("*.png"))
    if partial := _lacks_extras(path):
        print(
            f"{path.stem}: only in part, for want of the public data: {downloads.HOW_TO_GET}", file=sys.stderr
        )
    for row in () if partial else layout.rows("figures.csv"):
        if row["notebook"] == path.stem and row["name"] not in figures:
            raise WorkbookError(
                f"{path.name}, {execution.cell_saving(path, row['name'])}: figure {row['name']} is missing"
            )
    entry = {
        "versions": {"python": platform.python_version()}
        | {name: metadata.version(name) for name in _PACKAGES},
        "parameters": json.loads(json.dumps(values)),
        "figures": figures,
        "claims": {file.stem: json.loads(file.read_bytes()) for file in sorted(folder.glob("*.claim"))},
        "texts": {file.stem: cache.digest(file.read_bytes()) for file in sorted(folder.glob("*.texts"))},
        "printed": execution.printed(executed).splitlines(),
    }
    if animations := sorted(file.stem for file in folder.glob("*.gif")):
        entry["animations"] = animations
    print(f"{path.stem}: {len(figures)} figures", file=sys.stderr)
    return _Result(executed, folder, entry)


@contextmanager
def _run_all(plan: dict[Path, dict[str, Any]]) -> Iterator[dict[Path, _Result]]:
    stop = threading.Event()
    if not cache.holds(multilaterate):
        cache.announce()  # the notebooks themselves keep quiet
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        # One more than the cores, since a notebook may be waiting for what another compiles.
        workers = max(min(cores() + 1, _MOST_AT_ONCE, len(plan)), 1)
        pool, share = futures.ThreadPoolExecutor(workers), max(cores() // workers, 1)
        try:
            # The last notebooks take longest, and the short ones then fill the cores to the end.
            jobs = {
                path: pool.submit(_run, path, plan[path], Path(scratch, str(i)), stop, share)
                for i, path in enumerate(reversed(plan))
            }
            for job in futures.as_completed(jobs.values()):
                job.result()
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)
        yield {path: jobs[path].result() for path in plan}


def make_figures(
    wanted: list[str], out: Path, parameters: dict[str, Any], update_notebooks: bool = False
) -> None:
    if parameters and update_notebooks:
        raise InputError("a notebook's stored outputs must come from its own parameters: leave out -p")
    plan = _plan(wanted, parameters)
    read_manifest(out)  # refuse a foreign one before the work, not after
    if (out / "README.md").exists() and not (out / "manifest.json").exists():
        raise InputError(f"{out} has a README.md that the figure index would overwrite: choose another --out")
    atomic.make_folder(out)
    with _run_all(plan) as results:
        manifest = read_manifest(out)  # another run may have added to it meanwhile
        for path, result in results.items():
            for name in result.entry["figures"]:
                for file in _files_of(result.folder, name):
                    atomic.write(out / file.name, file.read_bytes())
            if _lacks_extras(path) and path.stem in manifest["notebooks"]:
                continue
            if update_notebooks:
                atomic.write(path, execution.for_commit(path, result.executed))
            manifest["notebooks"][path.stem] = result.entry
    manifest["notebooks"] = dict(sorted(manifest["notebooks"].items()))
    atomic.write(out / "manifest.json", json.dumps(manifest, indent=1, ensure_ascii=False) + "\n")
    atomic.write(out / "README.md", scorecard.index(manifest))
    atomic.write(out / "scorecard.md", scorecard.scorecard(manifest))


def _pixels(path: Path) -> Any:
    """(frames, rows, columns, 3)"""
    with Image.open(path) as image:
        return np.array([frame.convert("RGB") for frame in ImageSequence.Iterator(image)], dtype=np.int16)


def _strays(picture: Any, other: Any) -> bool:
    """Whether any pixel has a colour that the other picture does not have within one pixel of it."""
    around = (1, 3, 3, 1)
    darkest, lightest = ndimage.minimum_filter(other, around), ndimage.maximum_filter(other, around)
    return bool(((picture < darkest - _VISIBLE) | (picture > lightest + _VISIBLE)).any())


def _same_picture(stored: Path, fresh: Path) -> bool:
    """Another processor's rounding can shade an edge differently, or snap a mark to the next pixel."""
    try:
        if stored.read_bytes() == fresh.read_bytes():
            return True
        old, new = _pixels(stored), _pixels(fresh)
    except OSError:
        return False
    return old.shape == new.shape and not _strays(old, new) and not _strays(new, old)


def _files_of(folder: Path, name: str) -> list[Path]:
    return [file for kind in ("png", "pdf", "gif") if (file := folder / f"{name}.{kind}").exists()]


def _is_stored(out: Path, fresh: Path, name: str) -> bool:
    return all(
        (out / file.name).is_file() if file.suffix == ".pdf" else _same_picture(out / file.name, file)
        for file in _files_of(fresh, name)
    )


def _differences(out: Path, stored: dict[str, Any] | None, result: _Result) -> Iterator[str]:
    if stored is None:
        yield "it is not in the manifest"
        return
    yield from (
        f"its {part} differ" for part in ("parameters", "figures") if stored[part] != result.entry[part]
    )
    changes = list(unified_diff(stored["printed"], result.entry["printed"], n=0))[3:]
    if changes:
        yield f"its printed numbers differ, first in {' '.join(changes[0][1:].split())!r}"
    for name in result.entry["figures"]:
        texts = result.entry["texts"].get(name)
        if stored.get("texts", {}).get(name, texts) != texts:
            yield f"figure {name} differs in its text"
        elif not _is_stored(out, result.folder, name):
            yield f"figure {name} differs"


def check(wanted: list[str], out: Path, parameters: dict[str, Any]) -> None:
    """Run again, and compare parameters, printed numbers and pictures with those in `out`."""
    manifest = read_manifest(out)
    stored = manifest["notebooks"]
    if not stored:
        raise InputError(f"{out} has no manifest.json to check against: run `vmploc figures` first")
    plan = {path: values for path, values in _plan(wanted, parameters).items() if not _lacks_extras(path)}
    with _run_all(plan) as results:
        found = [
            f"{path.stem}: {what}"
            for path, r in results.items()
            for what in _differences(out, stored.get(path.stem), r)
        ]
    for name, page in (("README.md", scorecard.index), ("scorecard.md", scorecard.scorecard)):
        if not (out / name).is_file() or (out / name).read_text(encoding="utf-8") != page(manifest):
            found.append(f"{name} differs")
    if found:
        raise WorkbookError(f"{out} no longer matches the code: {'; '.join(found)}")
    print(f"{out} matches the code, for {len(results)} notebooks.", file=sys.stderr)
