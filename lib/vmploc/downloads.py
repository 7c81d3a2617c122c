"""Where the public data sets are kept, and the only code that downloads anything."""

import os
from pathlib import Path

from platformdirs import user_cache_path

from vmploc.errors import InputError

HOST = "https://raw.githubusercontent.com"
_TRENTO = "d3s-trento/selfloc/39c127198a5247dda60e7e711969a286053bac35"
_MICHIGAN = "acshi/non-parametric-uwb/e739e80456d277bcc1247dfec26acdd57e577a9b/datasets"
_UTAH = "npatwari/rti/5eeb28b51bf24a338df9de0997fb4ed058ffedf2/basement"
_SEAMK = "SeAMKedu/DecawaveUWBwithPython/ab356ebc81a1bb90057601c67b814b7fae3a5204/example"

#: Each file's folder on the host, and its SHA-256.
FILES = {
    "trento-plant/rng.csv": (
        f"{_TRENTO}/data/plant",
        "742adf431819533e364647ee3b233967b8569a30bbec4c4e6eecd3e5330802ee",
    ),
    "trento-plant/plant.csv": (
        f"{_TRENTO}/sw/deployments",
        "4e32fd33a53054f22afb6c1282b336a618bc40e51068b48a357c2f60fe1befd9",
    ),
    "michigan-uwb/dataset4.txt": (
        _MICHIGAN,
        "e240682be888c7cdb93c49bc02cbe37e808ab5c9b5b721e77a0c4f10ef47e8bd",
    ),
    "michigan-uwb/dataset5.txt": (
        _MICHIGAN,
        "c4a3c1dee7e4de7169c2034134af3feb755bcb2e7c61b7955370afa3548511d6",
    ),
    "utah-basement/basement_listenx_out_1.txt": (
        _UTAH,
        "f38c42c4c44928e4f07fa17c0727be5516a380dfded10d8cef7be437fe3cc8d9",
    ),
    "utah-basement/sensor_coords_basement_m.txt": (
        _UTAH,
        "24130f5a7f0332f056a203eef15e385fd8860520d4d5449b7d962075dfffe86d",
    ),
    "seamk-dwm1001/decawavedatafloor.txt": (
        _SEAMK,
        "210bbdeb334b4445e40e6bed7bb7f06a1d28ea5e9328fc07662dc2489de039cb",
    ),
}
HOW_TO_GET = "run `vmploc fetch-data`, or set VMPLOC_DATA to a folder that holds it"


class MissingData(InputError):
    """A data set is neither in the cache nor in VMPLOC_DATA."""


def cache() -> Path:
    return user_cache_path("vmploc") / "datasets"


def _find(name: str) -> Path | None:
    folders = [Path(folder) for folder in (os.environ.get("VMPLOC_DATA"), cache()) if folder]
    return next((folder / name for folder in folders if (folder / name).is_file()), None)


def available() -> bool:
    """Whether every file is at hand."""
    return all(map(_find, FILES))


def path(name: str) -> Path:
    """The file in VMPLOC_DATA, else in the cache. Never downloads."""
    import pooch

    found = _find(name)
    if found is None:
        raise MissingData(f"{name} is missing: {HOW_TO_GET}")
    if pooch.file_hash(str(found)) != FILES[name][1]:
        raise InputError(f"{found} differs from the published file: delete it and {HOW_TO_GET}")
    return found


def fetch(host: str = HOST) -> list[Path]:
    """Download whatever is missing or damaged into the cache. A file appears whole or not at all."""
    import pooch

    paths = []
    for name, (folder, digest) in FILES.items():
        target = cache() / name
        try:
            paths.append(path(name))
        except InputError:
            try:
                pooch.retrieve(f"{host}/{folder}/{target.name}", digest, target.name, target.parent)
            except (OSError, ValueError) as error:
                cause = "its SHA-256 is wrong" if "hash" in str(error) else type(error).__name__
                raise InputError(
                    f"could not fetch {name} ({cause}): try again, or set VMPLOC_DATA"
                ) from error
            paths.append(target)
    return paths
