"""TODO"""

from typing import NamedTuple

from vmploc.core.kinds import ANGLE, ARRIVAL, RANGE

#: A scale that is further off is a wrong unit, and must stay a misfit.
MOST_SCALE = 0.4


#: A reading's slots in `Terms.used`: the scale, the offset, and the offset of the radio at each end.
SCALE_TERM, OFFSET_TERM, A_TERM, B_TERM = range(4)


class Effect(NamedTuple):
    name: str  # its field in Calibration
    logarithmic: bool  # which readings it acts on
    slots: tuple[int, ...]
    std: float  # of its prior. For the radios it is learned, from this share of the noise.
    evidence: float = 2.0  # nats by which it must make the readings more probable
    kind: int = RANGE

    @property
    def of_radios(self) -> bool:
        return self.slots[0] >= A_TERM

    @property
    def is_scale(self) -> bool:
        return self.slots == (SCALE_TERM,)


EFFECTS = (
    Effect("offset", False, (OFFSET_TERM,), 0.3),
    Effect("scale", False, (SCALE_TERM,), 0.03, evidence=6.0),  # rare, and it can hide a fold
    Effect("radio_offsets", False, (A_TERM, B_TERM), 0.7),
    Effect("signal_offset", True, (OFFSET_TERM,), 0.3),
    Effect("signal_scale", True, (SCALE_TERM,), 0.15),
    Effect("radio_gains", True, (A_TERM, B_TERM), 0.7),
    Effect("radio_delays", False, (B_TERM,), 0.7, kind=ARRIVAL),
    Effect("headings", False, (A_TERM,), 0.7, kind=ANGLE),
    Effect("delay_scale", False, (SCALE_TERM,), 0.03, evidence=6.0, kind=ARRIVAL),  # a wrong speed of sound
)
