"""dgn for a whole network at once. It gives what the class gives, without a Python call for each radio."""

from collections.abc import Iterator

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.errors import InputError
from vmploc.core.mixture import WEIGHT, X, Z
from vmploc.core.network import Network
from vmploc.core.outcome import Outcome, Rounds, learned_stds, point_beliefs
from vmploc.core.problem import Options, Problem, Requests
from vmploc.core.progress import counted
from vmploc.methods.dgn import rounds
from vmploc.methods.dgn.radio import DGN
from vmploc.methods.dgn.state import Radios, switched_on
from vmploc.methods.dgn.verdict import VERDICTS, judge, learned_variance
from vmploc.methods.dgn.words import WORDS
from vmploc.methods.plain import rounds as interpreted
from vmploc.methods.plain.air import edges_of
from vmploc.methods.plain.briefing import radios_of
from vmploc.methods.plain.estimates import give_width
from vmploc.thesis import channel


def _beliefs(radios: Radios, problem: Problem) -> tuple[Array, Array]:
    """(nodes, 2, 10) in the problem's frame, the heavier row first; and the mobiles' verdicts."""
    own, verdicts = judge(radios, problem.mobiles)
    own[:, :, X : Z + 1] -= problem.origin * (own[:, :, WEIGHT, None] > 0)
    own = np.take_along_axis(own, np.argsort(-own[:, :, WEIGHT, None], axis=1, kind="stable"), axis=1)
    beliefs = point_beliefs(problem.points, 2)
    beliefs[: problem.mobiles][problem.anchored] = own[problem.anchored]
    give_width(beliefs, problem)
    return beliefs, verdicts


def _run(network: Network, problem: Problem, options: Options) -> Outcome:
    radios = switched_on(radios_of(network, problem, options, options.protocol.schedule or "parallel"))
    rules, edges = (
        channel.make_rules(network, options.protocol, options.iterations, "parallel"),
        edges_of(problem),
    )
    nodes, order = len(problem.points), np.lexsort((edges[:, 2], edges[:, 0]))
    # Repeated links between two radios share one message, which is that of the first.
    _, firsts, pair = np.unique(edges[:, 0] * nodes + edges[:, 1], return_index=True, return_inverse=True)
    carrier, speaker = firsts[pair][order], edges[order, 1]
    dies = rules.dies[edges[carrier, 2]] if len(rules.dies) else channel.NEVER
    words, lengths = np.zeros((nodes, WORDS), np.int16), np.zeros(nodes, np.int64)
    sent, history = np.zeros((nodes, 3), np.int64), []
    for turn in counted(range(1, options.iterations + 1), "passing messages", options.iterations):
        if options.history:
            history.append(_beliefs(radios, problem)[0])
        rounds.write(radios, turn, words, lengths)
        sent += np.column_stack([lengths > 0, lengths, words.itemsize * lengths])
        arrives = (lengths[speaker] > 0) & (turn < dies)
        if rules.loss and turn > 1:
            arrives &= channel.lateness(rules, len(edges), turn)[carrier] == 0
        rounds.read(radios, turn, words, np.where(arrives, speaker, -1))
    beliefs, verdicts = _beliefs(radios, problem)
    mobiles, stds = problem.mobiles, learned_stds(network, problem, learned_variance(radios))
    steps = np.array([*history, beliefs])[: len(history) + options.history, :mobiles]
    ended = Rounds(np.zeros(mobiles, bool), np.zeros(mobiles), steps)
    outcome = Outcome(problem, beliefs, stds, options.iterations, True, ended, aired=sent)
    return outcome.judged([VERDICTS[code] for code in verdicts])


def solve(requests: Requests, options: Options) -> Iterator[Outcome]:
    if options.protocol.send_on_change or options.protocol.stop != "count":
        raise InputError(
            "dgn plans its stages by the number of rounds, so it sends in them all: ask for fewer"
        )
    run = interpreted.run if options.protocol.delay else _run
    return (run(network, problem, options._replace(code=DGN)) for network, problem in requests)
