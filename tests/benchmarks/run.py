"""`make bench`: measure, print, and put a table into docs/performance.md if that has its markers."""

import os
import re
import sys
from pathlib import Path

# Before NumPy loads: a peer must not get threads that we do not.
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["VMPLOC_COMPILE"] = "1"
sys.path.insert(0, str(Path(__file__).parents[1]))

import accuracy
import distributed
import faults
import hops
import lasting
import moving
import others
import own
import scale
import speed

from builders import ROOT
from vmploc.core import atomic

SECTIONS = [speed.equal, speed.speed, speed.frontier, speed.first, speed.waiting, scale.scale, scale.threads]
SECTIONS += [hops.hops, hops.other_sizes]
SECTIONS += [accuracy.minima, accuracy.floor, accuracy.simple, accuracy.harder, accuracy.real]
SECTIONS += [distributed.dgn, distributed.elsewhere, distributed.rounds]
SECTIONS += [moving.logs, moving.journeys, moving.groups, moving.pace, moving.length]
SECTIONS += [others.kinds, others.echoes, others.sites]
SECTIONS += [lasting.rooms, lasting.shadowing, lasting.calibrated, lasting.strained]
SECTIONS += [faults.faults, faults.single, faults.among_peers, faults.weighing]
SECTIONS += [own.baselines, own.published, own.walks, own.overhead]


def main(wanted):
    sections, page = {section.__name__: section for section in SECTIONS}, ROOT / "docs/performance.md"
    if set(wanted) - set(sections):
        sys.exit(f"choose from {', '.join(sections)}")
    for name in wanted or sections:
        if table := sections[name]():
            print(table, flush=True)
            before, *rest = re.split(rf"<!-- /?{name} -->", page.read_text(encoding="utf-8"))
            if rest:
                atomic.write(page, f"{before}<!-- {name} -->\n\n{table}\n<!-- /{name} -->{rest[-1]}")


if __name__ == "__main__":
    main(sys.argv[1:])
