"""Where the public data sets are kept, and the only code that downloads anything."""

import os
from pathlib import Path

from platformdirs import user_cache_path

from vmploc.core.errors import InputError, check_choice
from vmploc.datasets.maps import DIGESTS

HOST = "https://raw.githubusercontent.com"
_TRENTO = "d3s-trento/selfloc/39c127198a5247dda60e7e711969a286053bac35"
_MICHIGAN = "acshi/non-parametric-uwb/e739e80456d277bcc1247dfec26acdd57e577a9b/datasets"
_UTAH = "npatwari/rti/5eeb28b51bf24a338df9de0997fb4ed058ffedf2/basement"
_SEAMK = "SeAMKedu/DecawaveUWBwithPython/ab356ebc81a1bb90057601c67b814b7fae3a5204/example"
_LABYRINTH = "TUC-ProAut/libRSF/c86e11af903829bf75fa1752a7959b05459b4c7b/datasets/Indoor%20UWB"
_PLAZA = "borglab/gtsam/0ffe6c930302ebd297484e65e6e8d467c91d26b0/examples/Data"
_HANYANG = (
    "cucudasluv/UWB-dataset/c12599812e556324eadc763e409ea8f51098dda6"
    "/Dynamic_measurements/NLOS/Trajectory_B/Case_3"
)
_INTEL = (
    "intel/WiFi-Location-Core-PE-and-Measurement-Database/9f9bc00fa2016f255c7daaf31d42602abf36000f"
    "/FtmPE/data/Office1_80MHz"
)
_MCGILL = "decargroup/miluv/449df7f7c18410265614b1584a7ef97060680729"
_MCGILL_SITE = "decargroup/miluv/7d81efd3cde995deb92e93066ea4c5a988717a77/config/uwb"
_TORONTO = (
    "utiasDSL/util-uwb-dataset/22245ebb39967e48c55f2dbb584a3b55184f50d0"
    "/dataset/flight-dataset/binary-data/const3"
)
_TORONTO_SITE = "utiasDSL/util-uwb-dataset/289f34b59cc19cf73e796d84340783eb69bc3f1f/scripts/survey"
_SUSTECH = (
    "AISLAB-sustech/Calibration_of_Multi_Mic_Arrays/9e2702d618b48b67c5540c238e9bf5c1130f2d1f"
    "/Real_world_dataset/exp1"
)
_WYMEERSCH = "Agarciafernandez/PLBP/743ad39222fba194aa85b3c154d4bbf6d39191c2/Maps"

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
    "chemnitz-labyrinth/Data_Indoor_UWB.txt": (
        _LABYRINTH,
        "3e38ed03688d9f6ae80430ac2299a5b2edc76f4b0fdef22ea3b8f5cff94be403",
    ),
    "cmu-plaza/Plaza2_.mat": (_PLAZA, "72f0abe0fea2050eb5ee1cffc8c43823266a35785b7cdecac4ec5eae727561a2"),
    "hanyang-outdoor/A3.csv": (_HANYANG, "76a4ca0fbcb9a9ea120722171a5b55de7b3b028282c79dd859a749a74a31a041"),
    "hanyang-outdoor/A5.csv": (_HANYANG, "c2d538105638c4f673d5345b4435a2574093b18f258478e0500e5c998dd67d94"),
    "hanyang-outdoor/A9.csv": (_HANYANG, "f3eab2d8eca495c9a09c60cc630ec798b0895b2dd634200d55da01758353329f"),
    "hanyang-outdoor/A12.csv": (_HANYANG, "9f9b48d94dadc697fcb0668bd1298ac7652169d7f6b13b3056c396e4e74f628f"),
    "hanyang-outdoor/trajectory.csv": (
        _HANYANG,
        "be68cd8d228370e1c491aa802b6cf7c1b1eec52e96a849f814b0807d83d662a5",
    ),
    "intel-office/Office1_80MHz.csv": (
        _INTEL,
        "5594f6b1ba40288b648ea20a6cf701f0aabe615b488a436b05ddc368fa2a2aa7",
    ),
    "mcgill-drones/range_data.csv": (
        _MCGILL,
        "6ef87bbfc9dc9c4f76cf0dadeebfbe8409bf7c02707b32e606e95d768fed0c4c",
    ),
    "mcgill-drones/anchors.yaml": (
        _MCGILL_SITE,
        "4e38cef90d8db1cc0fed2a51aa2b67fee3a637140d4bdb685c1608472b5bb4f3",
    ),
    "mcgill-drones/tags.yaml": (
        _MCGILL_SITE,
        "6499c59ebfd498d3077d00c3fbecc3c873112641f25d1f1473b94b1a63be3215",
    ),
    "toronto-tdoa/const3-tdoa2-obs-log1": (
        _TORONTO,
        "bdf13ce4420d5f88ee89222e7c9fbc55ccfaa4666a33ad82179c1a15c803244a",
    ),
    "toronto-tdoa/anchor_const3_survey.txt": (
        _TORONTO_SITE,
        "5d1f921772751fff6dba911185d833e99136338445cdabf376fa383415cc35cc",
    ),
    "sustech-angles/MA_1.npy": (
        f"{_SUSTECH}/0_SETTING",
        "f8e013126098cd31c06fde2dda36714042973415ae968decf1ffa6d8661e6265",
    ),
    "sustech-angles/MA_2.npy": (
        f"{_SUSTECH}/0_SETTING",
        "f8e013126098cd31c06fde2dda36714042973415ae968decf1ffa6d8661e6265",
    ),
    "sustech-angles/MA_3.npy": (
        f"{_SUSTECH}/0_SETTING",
        "f8e013126098cd31c06fde2dda36714042973415ae968decf1ffa6d8661e6265",
    ),
    "sustech-angles/SRC_1.npy": (
        f"{_SUSTECH}/0_SETTING",
        "3dcf9ce495d79693428ce0cf427bda2eced26b1a7fe98a0120b517b2466a122f",
    ),
    "sustech-angles/SRC_2.npy": (
        f"{_SUSTECH}/0_SETTING",
        "3dcf9ce495d79693428ce0cf427bda2eced26b1a7fe98a0120b517b2466a122f",
    ),
    "sustech-angles/SRC_3.npy": (
        f"{_SUSTECH}/0_SETTING",
        "3dcf9ce495d79693428ce0cf427bda2eced26b1a7fe98a0120b517b2466a122f",
    ),
    "sustech-angles/pattern_1.npy": (
        f"{_SUSTECH}/2_DOA",
        "35b63dc7da786e744ffddf8a5ae57a466a9ddc760f0ebf550b97fbfc4f34471f",
    ),
    "sustech-angles/pattern_2.npy": (
        f"{_SUSTECH}/2_DOA",
        "e615e518c16dfe7f1b19e73f671a5b605f5db2942b0123a0c5d71a470ac01cbc",
    ),
    "sustech-angles/pattern_3.npy": (
        f"{_SUSTECH}/2_DOA",
        "e975bb5c18b6f9c3cdb57390515b796fd945ffa65ea71c9c68669e2b373fcf86",
    ),
}
FILES |= {f"wymeersch-maps/{n}.mat": (_WYMEERSCH, digest) for n, digest in enumerate(DIGESTS.split(), 1)}
#: The sets of nodes that stand still, and the logs of nodes that move.
STILL = ("trento-plant", "michigan-uwb", "utah-basement", "seamk-dwm1001")
MOVING = ("chemnitz-labyrinth", "cmu-plaza", "hanyang-outdoor", "intel-office", "mcgill-drones")
#: The sets whose readings are not ranges, and one that its authors simulated.
OTHER = ("toronto-tdoa", "sustech-angles", "wymeersch-maps")
HOW_TO_GET = "run `vmploc fetch-data`, or set VMPLOC_DATA to a folder that holds it"


class MissingData(InputError):
    """A data set is neither in the cache nor in VMPLOC_DATA."""


def cache() -> Path:
    return user_cache_path("vmploc") / "datasets"


def _find(name: str) -> Path | None:
    folders = [Path(folder) for folder in (os.environ.get("VMPLOC_DATA"), cache()) if folder]
    return next((folder / name for folder in folders if (folder / name).is_file()), None)


def available(*sets: str) -> bool:
    """Whether the files of these sets are at hand; by default, of those in which nothing moves.

    Args:
        sets: their names, as `datasets.LOGS` has those of the logs.

    Returns:
        False if `vmploc fetch-data` is still needed.

    Example:
        >>> has_logs = datasets.available("cmu-plaza", "hanyang-outdoor")
    """
    for name in sets:
        check_choice("a data set", name, (*STILL, *MOVING, *OTHER))
    return all(_find(name) for name in FILES if name.partition("/")[0] in (sets or STILL))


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
