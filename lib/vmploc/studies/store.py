"""A study on disk: study.json, and one NumPy .npz archive (never pickled) for each finished chunk."""

import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np

from vmploc.core import atomic
from vmploc.core.errors import InputError
from vmploc.studies.trials import MEASURES, TRAFFIC, Results, version

#: Version 1 had no traffic and no bound in its chunks. Versions 1 and 2 have `numbers_sent`, and no times.
FORMAT_VERSION = 3


def read_manifest(folder: Path) -> dict[str, Any]:
    try:
        stored = json.loads((folder / "study.json").read_bytes())
        newer, _ = stored["format_version"] > FORMAT_VERSION, stored["plan"]
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{folder} has no readable study.json: name a study's folder, or an empty one"
        ) from None
    if newer:
        raise InputError(f"{folder} was written by a newer vmploc: upgrade to read it")
    return stored


class Store:
    """Opening a folder claims it for `plan`, or refuses it if it belongs to anything else."""

    def __init__(self, folder: str | Path, plan: dict[str, Any]) -> None:
        self.folder = Path(folder)
        self._digest = hashlib.sha256(json.dumps(plan, sort_keys=True).encode()).hexdigest()
        atomic.make_folder(self.folder)
        if all(path.name.startswith(".") for path in self.folder.iterdir()):
            manifest = {"format_version": FORMAT_VERSION, "written_by": version(), "plan": plan}
            atomic.write(self.folder / "study.json", json.dumps(manifest, indent=1) + "\n")
        stored = read_manifest(self.folder)["plan"]
        if differing := [name for name in plan | stored if stored.get(name) != plan.get(name)]:
            raise InputError(
                f"{folder} holds a study with other {' and '.join(differing)}, or other code for it: "
                "choose another folder, or delete that one"
            )

    def _path(self, setting: int, trials: range) -> Path:
        return self.folder / f"chunk-{setting:03d}-{trials.start:07d}.npz"

    def load(self, setting: int, trials: range) -> Results | None:
        """None if the chunk is missing, torn (the archive has checksums), or from somewhere else."""
        path = self._path(setting, trials)
        try:
            with path.open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
                if archive["belongs_to"] != f"{self._digest}/{path.stem}":
                    return None
                nodes = np.stack([archive[measure] for measure in MEASURES])
                traffic = archive.get("traffic", np.full((len(TRAFFIC), *nodes.shape[1:3]), np.nan))
                bound = archive.get("bound", np.full(nodes.shape[2:], np.nan))
                seconds = archive.get("seconds", np.full(nodes.shape[1:3], np.nan))
                return Results(np.vstack([nodes, archive.get("history", nodes[:0])]), traffic, bound, seconds)
        except Exception:  # damage can take any form, and the remedy is always to compute it again
            return None

    def save(self, setting: int, trials: range, chunk: Results) -> None:
        path = self._path(setting, trials)
        arrays: dict[str, Any] = {
            "belongs_to": f"{self._digest}/{path.stem}",
            **dict(zip(MEASURES, chunk.nodes)),
            "history": chunk.nodes[len(MEASURES) :],
        }
        with atomic.replacing(path) as stream:
            np.savez_compressed(
                stream, **arrays, traffic=chunk.traffic, bound=chunk.bound, seconds=chunk.seconds
            )
