"""What the user says about their files. The commands, the notebook's form and the functions all ask here."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from vmploc.core.errors import InputError, check_choice, check_number, check_type
from vmploc.files.headings import CLOCK_UNITS, DURATIONS, LENGTHS

#: m/s. Sound is in air at 20 °C.
_SPEEDS = {"light": 299_792_458.0, "radio": 299_792_458.0, "sound": 343.2}


def _option(example: str, meaning: str, kind: type = str, flag: str = "") -> Any:
    """`kind` is what a command line gives: a list is of an option that may be repeated."""
    return field(default=None, metadata={"example": example, "meaning": meaning, "kind": kind, "flag": flag})


def _listed(values: Any) -> list[str]:
    """From a list, or from text with commas."""
    if isinstance(values, str):
        return [word.strip() for word in values.split(",") if word.strip()]
    if values is None:
        return []
    return [*map(str, values)] if isinstance(values, Iterable) else [str(values)]


def _by_name(option: str, given: Any) -> dict[str, Any]:
    """From a dict, or from `NAME=VALUE,…`. A part with no name continues the value before it."""
    check_type(option, given, Mapping | str | None, "a dict, or text such as NAME=VALUE")
    if isinstance(given, Mapping):
        return {str(name): value for name, value in given.items()}
    pairs: list[list[str]] = []
    for part in _listed(given):
        if "=" in part:
            pairs.append([side.strip() for side in part.split("=", 1)])
        elif pairs:
            pairs[-1][1] += f",{part}"
        else:
            raise InputError(f"{option} {given!r} has no =: write it as NAME=VALUE")
    return dict(pairs)


def height_of(text: str) -> Any:
    """The argument `height`, from a number or from LOWEST:HIGHEST with either left out."""
    try:
        ends = [float(end.replace(",", ".")) if end.strip() else None for end in text.split(":", 1)]
    except ValueError:
        raise InputError(f"--height must be a number, or a band such as 0:2, not {text!r:.40}") from None
    return ends[0] if len(ends) == 1 else tuple(ends)


@dataclass
class ReadOptions:
    """Lists and dicts may be given as the command line spells them."""

    columns: Any = _option("ROLE=HEADING,…", "name columns by heading or number, as in range=dist,b=2", list)
    where: Any = _option("HEADING=VALUE,…", "use only the rows that have one of these values", list)
    unit: str | None = _option(
        "U", "of readings whose heading has none: m, cm, mm, km, ft, in; s, ms, us, ns"
    )
    anchor_unit: str | None = _option("U", "the same for the anchors' coordinates")
    time_unit: str | None = _option("U", "of times that are plain numbers: s, ms, us, ns, min, h, d")
    time_format: str | None = _option("FORMAT", "of the dates, or of whole time stamps, as for strptime")
    sheet: str | None = _option("NAME", "the workbook's sheet with the readings")
    pattern: str | None = _option("REGEX", r"a serial log's readings, as in '(?P<anchor>\w+)=(?P<range>\S+)'")
    missing: Any = _option("V,…", 'further values that mean "no reading"; none keeps even 0 and -1')
    encoding: str | None = _option("[FILE=]NAME,…", "of text that is not UTF-8, such as cp1252 or utf-16")
    decimal: str | None = _option("MARK", ". or , where the files leave it open")
    rename: Any = _option("ID=ID,…", "give the log's ids other names, as in 0=A0,1=A1", list)
    anchor_ids: Any = _option("A,B,C", "use only these of the anchors")
    std: float | None = _option("METRES", "the deviation of readings that have none; else learned", float)
    angle_std: float | None = _option("DEGREES", "the same for angles", float)
    path_loss: Any = _option("P0,N,SIGMA", "read the rssi column: dBm at 1 m, exponent, shadowing in dB")
    speed: Any = _option("M/S", "for differences and arrivals that are times: a number, light or sound")
    planar: bool = _option("", "ignore the anchors' heights", bool, flag="2d")
    relative: bool = _option("", "with too few anchors or none: find the shape", bool)

    @classmethod
    def given_to(cls, function: str, options: Mapping[str, Any]) -> "ReadOptions":
        """From the keywords that are left over in a call of that function."""
        if unknown := options.keys() - OPTIONS.keys():
            raise InputError(f"there is no option {min(unknown)!r}: see help(vmploc.{function})")
        return cls(**options)

    def __post_init__(self) -> None:
        # Only here, so that --help need not wait for NumPy.
        from vmploc.core.readings import LONGEST, SMALLEST_STD
        from vmploc.ranging import PathLoss

        for name in ("unit", "anchor_unit", "time_unit", "time_format", "sheet", "pattern", "encoding"):
            check_type(name, getattr(self, name), str | None, "text")
        for name, most in (("std", LONGEST), ("angle_std", 180)):
            if getattr(self, name) is not None:
                check_number(f"--{FLAGS[name]}", getattr(self, name), SMALLEST_STD, most)
        for name, known in (
            ("unit", LENGTHS | DURATIONS),
            ("anchor_unit", LENGTHS),
            ("time_unit", CLOCK_UNITS),
        ):
            if (unit := getattr(self, name)) and unit not in known:
                check_choice(f"--{FLAGS[name]}", unit, [short for short in known if len(short) < 3])
        check_choice("--decimal", self.decimal or ".", (".", ","))
        if isinstance(self.path_loss, str):
            self.path_loss = PathLoss.parse(self.path_loss)
        check_type("path_loss", self.path_loss, PathLoss | None, "a ranging.PathLoss")
        if self.speed is not None:
            try:
                self.speed = _SPEEDS.get(self.speed) or float(self.speed)
                check_number("--speed", self.speed, 1e-3, 1e9)
            except (TypeError, ValueError):
                raise InputError(
                    f"--speed {self.speed!r:.40} is no speed: give m/s, light or sound"
                ) from None
        self.anchor_ids, self.missing = _listed(self.anchor_ids), _listed(self.missing)
        self.columns, self.rename = _by_name("--columns", self.columns), _by_name("--rename", self.rename)
        self.where = {name: _listed(values) for name, values in _by_name("--where", self.where).items()}


OPTIONS = {option.name: option.metadata for option in fields(ReadOptions)}
#: Each option as the command line and the messages spell it, without its dashes.
FLAGS = {name: about["flag"] or name.replace("_", "-") for name, about in OPTIONS.items()}
