"""A calibration: what it holds, how it corrects readings, and the file that keeps it."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from vmploc.core import atomic
from vmploc.core.errors import InputError, check_number
from vmploc.core.kinds import ANGLE, ARRIVAL, RANGE
from vmploc.core.readings import LONGEST, SMALLEST_STD, Readings

FORMAT_VERSION = 1
#: By kind of reading, the field of `Calibration` that has its noise.
NOISE_FIELDS = ("noise", "arrival_noise", "angle_noise", "elevation_noise")
#: The deviation of each common term's prior.
PRIORS = {"offset": 0.3, "scale": 0.03, "signal_offset": 0.3, "signal_scale": 0.15, "delay_scale": 0.03}
#: A term that is further off, in those deviations, mends a contradiction and not a radio.
FAR_OUTSIDE = 5.0
#: Degrees: angles that miss by more on the whole, or with over this share of outliers, were misread.
MOST_ANGLE_NOISE, MOST_REFLECTED = 25.0, 1 / 3
#: Each scale, and the terms that are in its unit.
_SCALED = {
    "scale": ("offset", "radio_offsets"),
    "signal_scale": ("signal_offset", "radio_gains"),
    "delay_scale": ("radio_delays",),
}


@dataclass(frozen=True)
class Calibration:
    """What the readings have in common. Only the fields named in `learned` come from the data.

    A range reads (1 + scale)·distance + offset + both its radios' offsets, in metres. For signal
    strength the same holds of the logarithms, with `signal_scale`, `signal_offset` and `radio_gains`.
    An arrival reads (1 + delay_scale)·distance + its clock's offset + `b`'s delay. `headings` has the
    degrees to add to each anchor's angles, beyond any heading that was given.

    A noise is that of one reading. Where links were read again and again, `lasting` has the part of it
    that stays the same while a link's ends stay put, and that no repeat averages away.

    Example:
        >>> radios = Calibration(offset=0.5, learned=("offset",))  # every range reads 0.5 m too long
        >>> solution = locate(scenarios.simple().network, calibrate=radios)
    """

    #: Metres: the deviation of the ranges that came without one; None if there are none.
    noise: float | None = None
    #: What the deviations that were given had to be multiplied by.
    std_factor: float = 1.0
    outlier_share: float = 0.0
    offset: float = 0.0
    scale: float = 0.0
    radio_offsets: Mapping[str, float] = field(default_factory=dict)
    signal_offset: float = 0.0
    signal_scale: float = 0.0
    radio_gains: Mapping[str, float] = field(default_factory=dict)
    learned: tuple[str, ...] = ()
    #: As `noise`: in metres for one arrival, of which a difference has two; in degrees for the others.
    arrival_noise: float | None = None
    angle_noise: float | None = None
    elevation_noise: float | None = None
    delay_scale: float = 0.0
    radio_delays: Mapping[str, float] = field(default_factory=dict)
    headings: Mapping[str, float] = field(default_factory=dict)
    #: By kind of reading: metres for "range" and "arrival", degrees for "angle" and "elevation", and of
    #: ln(range) for "signal". Unless `learned` names it, the log could not show it and it is a typical one.
    lasting: Mapping[str, float] = field(default_factory=dict)

    @property
    def implausible(self) -> tuple[str, ...]:
        """The fields that are so far outside their prior that the readings must contradict each other."""
        stds = PRIORS | {"offset": max(PRIORS["offset"], self.noise or 0)}
        found = [name for name, std in stds.items() if abs(getattr(self, name)) > FAR_OUTSIDE * std]
        if self.angle_noise and (self.angle_noise > MOST_ANGLE_NOISE or self.outlier_share > MOST_REFLECTED):
            found.append("angle_noise")
        return tuple(found)

    def corrected(self, ids: Sequence[str], readings: Readings) -> Readings:
        """As ideal radios would have had them. Differences must have become arrivals."""

        def at_ends(terms: Mapping[str, float]) -> Any:
            return np.array([terms.get(name, 0.0) for name in ids])[readings.ends].T

        kind, read, logarithmic = readings.kind, readings.value, readings.logarithmic
        signal = np.log(read, out=np.zeros(len(read)), where=logarithmic) - self.signal_offset
        choices = (
            np.exp(np.minimum((signal - sum(at_ends(self.radio_gains))) / (1 + self.signal_scale), 20)),
            (read - self.offset - sum(at_ends(self.radio_offsets))) / (1 + self.scale),
            (read - at_ends(self.radio_delays)[1]) / (1 + self.delay_scale),
            read + np.radians(at_ends(self.headings)[0]),
        )
        value = np.select([logarithmic, kind == RANGE, kind == ARRIVAL, kind == ANGLE], choices, read)
        stretch = np.divide(value, read * (1 + self.signal_scale), out=np.ones(len(read)), where=logarithmic)
        return readings._replace(value=value, std=readings.std * stretch)

    def deviations(self, readings: Readings) -> Any:
        """(readings,) their own; or where they have none, the noise that was learned; else NaN."""
        stds = [getattr(self, name) if name in self.learned else None for name in NOISE_FIELDS]
        by_kind = np.array([*stds, None, None], dtype=float)[readings.kind]
        return np.where(
            np.isnan(readings.std), np.where(readings.angular, np.radians(by_kind), by_kind), readings.std
        )

    def then(self, rest: "Calibration") -> "Calibration":
        """This one together with the `rest`, which was learned from readings that this one had corrected."""
        terms: dict[str, Any] = {"headings": _added(self.headings, rest.headings, 1.0)}
        for scale, offsets in _SCALED.items():
            unit = 1 + getattr(self, scale)
            terms[scale] = getattr(self, scale) + unit * getattr(rest, scale)
            terms |= {name: _added(getattr(self, name), getattr(rest, name), unit) for name in offsets}
        kept = [name for name in self.learned if name in terms]
        for name in NOISE_FIELDS:
            if getattr(rest, name) is None and name in self.learned:
                terms[name], kept = getattr(self, name), [*kept, name]
        return replace(rest, learned=tuple(dict.fromkeys([*rest.learned, *kept])), **terms)

    def save(self, path: str | PathLike) -> None:
        """As JSON, for `load`."""
        atomic.write(Path(path), self.as_json())

    def as_json(self) -> str:
        document = {"format": "calibration", "format_version": FORMAT_VERSION, **asdict(self)}
        if not all(
            isinstance(radio, str) for own in document.values() if isinstance(own, dict) for radio in own
        ):
            raise InputError("a calibration can be saved only if the radios' ids are text")
        return json.dumps(document, indent=1, ensure_ascii=False, allow_nan=False) + "\n"

    @classmethod
    def load(cls, path: str | PathLike) -> "Calibration":
        """What `save` or `--save-calibration` wrote."""
        try:
            return cls.of_json(Path(path).read_bytes(), path)
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from None

    @classmethod
    def of_json(cls, content: bytes, path: object) -> "Calibration":
        """`path` is for messages."""
        try:
            document = json.loads(content)
        except (ValueError, RecursionError):
            document = None
        if not isinstance(document, dict) or document.pop("format", None) != "calibration":
            raise InputError(f"{path}: is not a calibration: make one with --save-calibration")
        if (version := document.pop("format_version", None)) != FORMAT_VERSION:
            raise InputError(f"{path}: has format version {version!r:.20}: read it with a newer vmploc")
        for name in document.keys() - {each.name for each in fields(cls)}:
            raise InputError(f"{path}: a calibration has no {name!r:.40}: correct it, or delete it")
        found = cls(**document).checked(f"{path}: ")
        return replace(found, learned=tuple(found.learned))

    def checked(self, where: str = "the calibration's ") -> "Calibration":
        for name, usual in vars(Calibration()).items():
            value = getattr(self, name)
            if name == "learned":
                if not isinstance(value, list | tuple) or not all(isinstance(each, str) for each in value):
                    raise InputError(f"{where}learned must be a list of names, not {value!r:.40}")
            elif isinstance(usual, dict):
                if not isinstance(value, Mapping):
                    raise InputError(f"{where}{name} must have a number for each id, not {value!r:.40}")
                for radio, term in value.items():
                    check_number(f"{where}{name} of {radio!r:.40}", term, -LONGEST, LONGEST)
            elif not value is usual is None:
                least = -0.9 if name in _SCALED else SMALLEST_STD if usual is None else -LONGEST
                check_number(where + name, value, least, LONGEST)
        return self


def _added(first: Any, second: Any, unit: float) -> Any:
    if not isinstance(first, Mapping):
        return first + unit * second
    return {radio: first.get(radio, 0.0) + unit * second.get(radio, 0.0) for radio in {**first, **second}}


def kept_calibration(calibrate: object) -> Calibration | None:
    """The Calibration that the argument `calibrate` gives, if it is no mere yes or no."""
    if isinstance(calibrate, str | PathLike | Mapping):
        raise InputError(f"calibrate must be True, False or Calibration.load(path), not {calibrate!r:.60}")
    return calibrate.checked() if isinstance(calibrate, Calibration) else None
