"""The objects of a class with `advance`, which live through a whole log."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from vmploc.core.radio import Radio


class Lives(partial):
    """Stands in for the class: a radio that was met before gets its old object back, advanced to `now`."""

    def __init__(self, method: Any) -> None:
        self.now = 0.0
        #: By radio, its `Radio.times`.
        self.times: Mapping[str, Mapping[str, float]] = {}
        #: By radio, its object and when it last had a reading.
        self.objects: dict[str, tuple[Any, float]] = {}
        #: The mobiles that a chain of links has ever joined to an anchor.
        self.anchored: set[str] = set()

    def __call__(self, radio: Radio) -> Any:
        radio = replace(radio, times=self.times.get(radio.id, {}))
        if radio.id in self.objects:
            own, before = self.objects[radio.id]
            own.advance(radio, self.now - before)
        else:
            own = super().__call__(radio)
        self.objects[radio.id] = own, self.now
        return own
