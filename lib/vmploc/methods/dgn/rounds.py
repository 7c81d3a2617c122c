"""What radios send, hear and do in a round. Every message begins with the number of its round."""

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.jit import entry, kernel, lean_entry
from vmploc.methods.dgn import descent, frames, patches
from vmploc.methods.dgn.state import Radios
from vmploc.methods.dgn.words import read_whole, write_whole

#: Rounds: after which a silent neighbour counts as gone, and over which the share of lost messages is taken.
_GONE, _REMEMBERED = 30, 100


@lean_entry
def write(radios: Radios, turn: int, words: Array, lengths: Array) -> None:
    """Each radio's broadcast, as a row of `words`, and its length, which is 0 for silence."""
    plan = radios.plan
    for radio in range(len(words)):
        own = words[radio]
        write_whole(own, 0, turn, 1)
        if turn == 1:
            patches.list_own(radios, radio)
        if turn <= plan.listed:
            lengths[radio] = patches.write_list(radios, radio, turn, own)
        elif turn <= plan.stitched:
            lengths[radio] = frames.write_patch(radios, radio, own)
        elif turn <= plan.sighted:
            lengths[radio] = frames.write_sightings(radios, radio, turn, own)
        elif turn <= plan.spread:
            lengths[radio] = frames.write_frame(radios, radio, own)
        else:
            lengths[radio] = 0 if radios.is_anchor[radio] else descent.write_position(radios, radio, own)


@entry
def _start(radios: Radios, radio: int, turn: int, words: Array, arrived: Array) -> None:
    plan = radios.plan
    for link in range(radios.links.first[radio], radios.links.first[radio + 1]):
        if arrived[link] < 0:
            continue
        said = words[arrived[link]]
        sent = read_whole(said, 0, 1)
        if plan.sighted < sent <= plan.spread:
            frames.hear_frame(radios, radio, link, said)
        elif plan.stitched < sent <= turn <= plan.sighted:
            frames.hear_sightings(radios, radio, link, said)
        elif plan.listed < sent <= plan.stitched and radios.start.stitch_cost[link] == np.inf:
            frames.hear_patch(radios, radio, link, said)
        elif sent <= turn <= plan.listed:
            patches.hear_list(radios, radio, link, sent == 1, said)
    if turn == 1:
        patches.widen(radios, radio)
    if turn == plan.listed:
        patches.make_patch(radios, radio)
        frames.sight_nearby(radios, radio)
    if turn == plan.sighted:
        frames.make_frame(radios, radio)
    if turn == plan.spread:
        frames.start_copies(radios, radio)
        descent.begin(radios, radio)


@kernel
def _hear_positions(radios: Radios, radio: int, turn: int, words: Array, arrived: Array) -> None:
    """Once frames spread, all mobiles speak in every round. So from then on it counts what it misses."""
    links, missed, late, due = radios.links, radios.descent.missed, 0, 0
    for link in range(links.first[radio], links.first[radio + 1]):
        age = (turn - read_whole(words[arrived[link]], 0, 1)) % 2**16 if arrived[link] >= 0 else turn
        if turn - age > radios.plan.spread:
            descent.hear_position(radios, radio, link, turn, words[arrived[link]])
        is_gone = turn - max(radios.descent.heard_in[link], radios.plan.spread) > _GONE
        if not (links.to_anchor[link] or is_gone):
            late, due = late + (age > 0), due + 1
    if turn > radios.plan.spread:
        descent.descend(radios, radio, turn)
    missed[radio] += (late / max(due, 1) - missed[radio]) / min(turn - radios.plan.sighted, _REMEMBERED)


@entry
def read(radios: Radios, turn: int, words: Array, arrived: Array) -> None:
    """`arrived` has, for each link, the row of `words` that came over it, or −1."""
    for radio in range(len(radios.number)):
        if turn <= radios.plan.spread:
            _start(radios, radio, turn, words, arrived)
        if turn > radios.plan.sighted and not radios.is_anchor[radio]:
            _hear_positions(radios, radio, turn, words, arrived)
