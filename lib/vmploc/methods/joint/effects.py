"""The calibration that `locate` and `track` share: which effects there are, and how they are reported.

A reading is z = (1 + scale)·h + offset + offset of a + offset of b + noise, with h as in `core.residuals`.
Each effect is one of those terms for one kind of reading, and has a zero-mean Gaussian prior.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from vmploc.core.calibration import NOISE_FIELDS, PRIORS, Calibration
from vmploc.core.kinds import ANGLE, ARRIVAL, RANGE
from vmploc.core.noise import LASTING
from vmploc.core.residuals import is_angular

#: A scale that is further off is a wrong unit, and must stay a misfit.
MOST_SCALE = 0.4


#: A reading's slots in `Terms.used`: the scale, the offset, and the offset of the radio at each end.
SCALE_TERM, OFFSET_TERM, A_TERM, B_TERM = range(4)


class Effect(NamedTuple):
    name: str  # its field in Calibration
    logarithmic: bool  # which readings it acts on
    slots: tuple[int, ...]
    std: float  # of its prior. For the radios it is learned, from this share of the noise.
    evidence: float = 2.0  # nats by which a fit of `joint` with it must beat the best one without
    kind: int = RANGE

    @property
    def of_radios(self) -> bool:
        return self.slots[0] >= A_TERM

    @property
    def is_scale(self) -> bool:
        return self.slots == (SCALE_TERM,)

    def acts_on(self, kind: Any, logarithmic: Any, read_at_anchor: Any) -> Any:
        """For one reading, or arrays of them. Only an anchor keeps its direction over time."""
        keeps = read_at_anchor if is_angular(self.kind) else True
        return (kind == self.kind) & (logarithmic == self.logarithmic) & keeps


EFFECTS = (
    Effect("offset", False, (OFFSET_TERM,), PRIORS["offset"]),
    Effect("scale", False, (SCALE_TERM,), PRIORS["scale"], evidence=6.0),  # rare, and it can hide a fold
    Effect("radio_offsets", False, (A_TERM, B_TERM), 0.7),
    Effect("signal_offset", True, (OFFSET_TERM,), PRIORS["signal_offset"]),
    Effect("signal_scale", True, (SCALE_TERM,), PRIORS["signal_scale"]),
    Effect("radio_gains", True, (A_TERM, B_TERM), 0.7),
    Effect("radio_delays", False, (B_TERM,), 0.7, kind=ARRIVAL),
    Effect("headings", False, (A_TERM,), 0.7, kind=ANGLE),
    # A wrong speed of sound.
    Effect("delay_scale", False, (SCALE_TERM,), PRIORS["delay_scale"], evidence=6.0, kind=ARRIVAL),
)
NAMED = {effect.name: effect for effect in EFFECTS}


def as_calibration(
    noises: Mapping[int, float],
    factor: float,
    share: float,
    terms: Mapping[tuple[Effect, str | None], float],
    learned: Iterable[str],
    lasting: Mapping[int, float],
) -> Calibration:
    """The public record. In metres or radians, `noises` are by kind, `terms` by effect and radio, and
    `lasting` by the place in LASTING."""
    fields: dict[str, Any] = {
        NOISE_FIELDS[kind]: math.degrees(std) if is_angular(kind) else float(std)
        for kind, std in noises.items()
    }
    fields["lasting"] = {
        [*LASTING][sort]: math.degrees(std) if is_angular(sort) else float(std)
        for sort, std in lasting.items()
    }
    for (effect, radio), term in terms.items():
        value = -math.degrees(term) if is_angular(effect.kind) else float(term)  # a heading undoes an offset
        if radio is None:
            fields[effect.name] = value
        else:
            fields.setdefault(effect.name, {})[radio] = value
    return Calibration(
        std_factor=float(factor), outlier_share=float(share), learned=tuple(dict.fromkeys(learned)), **fields
    )
