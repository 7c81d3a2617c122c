"""What the user says about their files."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from vmploc.core.errors import check_choice, check_number, check_type
from vmploc.core.readings import LONGEST, SMALLEST_STD
from vmploc.files.roles.columns import parse_columns
from vmploc.files.roles.measures import as_speed
from vmploc.files.tables.headings import CLOCK_UNITS, LENGTHS, USUAL_LENGTHS
from vmploc.ranging import PathLoss


def _listed(values: Any) -> list[str]:
    """From a list, or from text with commas."""
    if isinstance(values, str):
        return [word.strip() for word in values.split(",") if word.strip()]
    return [
        str(value) for value in (values if isinstance(values, Iterable) else [values] * (values is not None))
    ]


class ReadOptions(NamedTuple):
    """The arguments that `read_survey` and `track` share. Readers take them `checked`."""

    std: float | None = None
    path_loss: PathLoss | None = None
    anchor_ids: Any = None
    planar: bool = False
    columns: Any = None
    unit: str | None = None
    anchor_unit: str | None = None
    missing: Any = None
    speed: Any = None
    angle_std: float | None = None
    relative: bool = False
    time_unit: str | None = None
    sheet: str | None = None
    pattern: str | None = None

    @property
    def signal(self) -> bool:
        return self.path_loss is not None

    def checked(self) -> "ReadOptions":
        """With `anchor_ids` and `missing` as lists, `columns` as a dict of its own, and `speed` in m/s."""
        if self.std is not None:
            check_number("--std, in metres,", self.std, SMALLEST_STD, LONGEST)
        if self.angle_std is not None:
            check_number("--angle-std, in degrees,", self.angle_std, SMALLEST_STD, 180)
        for name, value in (("--unit", self.unit), ("--anchor-unit", self.anchor_unit)):
            if value and str(value) not in LENGTHS:
                check_choice(name, value, USUAL_LENGTHS)
        if self.time_unit and str(self.time_unit) not in CLOCK_UNITS:
            check_choice("--time-unit", self.time_unit, ("s", "ms", "us", "ns", "min", "h", "d"))
        for name, value in (("--sheet", self.sheet), ("--pattern", self.pattern)):
            check_type(name, value, str | None, "text")
        check_type("path_loss", self.path_loss, PathLoss | None, "a ranging.PathLoss")
        check_type("columns", self.columns, Mapping | str | None, "a dict from a role to a heading")
        return self._replace(
            anchor_ids=_listed(self.anchor_ids),
            columns=dict(
                parse_columns(self.columns) if isinstance(self.columns, str) else self.columns or {}
            ),
            missing=_listed(self.missing),
            speed=as_speed(self.speed),
        )
