"""The simulator's loop for a method that is a class: Algorithm 1, with an object for each radio."""

from functools import partial
from itertools import compress, pairwise

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.errors import InputError
from vmploc.core.mixture import XX, X, Z
from vmploc.core.network import Network
from vmploc.core.outcome import Outcome, Rounds, learned_stds
from vmploc.core.problem import Options, Problem, owners
from vmploc.core.solution import Belief
from vmploc.methods import unwrapped
from vmploc.methods.plain.air import Air, edges_of
from vmploc.methods.plain.answers import Estimate
from vmploc.methods.plain.briefing import radios_of
from vmploc.methods.plain.calls import Extras, Radios, talk
from vmploc.methods.plain.estimates import as_beliefs, mean_of
from vmploc.methods.plain.lives import Lives
from vmploc.thesis import channel, cycles, loop


def schedule_of(options: Options) -> str:
    return options.protocol.schedule or getattr(unwrapped(options.code), "schedule", "parallel")


def groups_of(problem: Problem, sequential: bool) -> list[list[int]]:
    """Those of the compiled loop, and then the anchors."""
    if not sequential:
        return [list(range(len(problem.points)))]
    order, starts = loop.batches(problem.graph, True)
    return [
        *(order[a:b].tolist() for a, b in pairwise(starts)),
        [*range(problem.mobiles, len(problem.points))],
    ]


def first_asked(options: Options) -> int:
    """The first round after which estimates are needed. Asking for one may be costly."""
    if options.history:
        return 0
    return 1 if options.protocol.stop == "convergence" else max(options.iterations - cycles.LONGEST_CYCLE, 1)


def _sharpen(problem: Problem, extras: list[Extras], first: int, places: Array, axes: Array) -> None:
    for node, (own, spans) in enumerate(zip(places, axes), first):
        if problem.anchored[node] and (sharpened := extras[node].sharpened):
            own[:] = sharpened(own + problem.origin, spans) - problem.origin


class Progress:
    """The mobiles' estimates over the rounds: whether they still move, and in the end an Outcome."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self._problem, self._options, self._steps = problem, options, list[list[Estimate]]()
        self._trail = np.tile(problem.points[: problem.mobiles], (cycles.LONGEST_CYCLE + 1, 1, 1))

    def note(self, turn: int, estimates: list[Estimate]) -> None:
        problem, trail, tolerance = self._problem, self._trail, float(self._options.protocol.tolerance)
        size, now = problem.dimension, trail[turn % len(trail)]
        self._steps[len(self._steps) * self._options.history :] = [estimates]
        now[:, :size] = np.reshape([*map(mean_of, estimates)], (-1, size)) - problem.origin[:size]
        self._turn, self._change = turn, np.linalg.norm(now - trail[(turn - 1) % len(trail)], axis=1)
        self.moving = (self._change > tolerance) & problem.anchored
        self.cycling = cycles.in_cycles(trail, self.moving, turn, tolerance)

    def _idle(self, beliefs: Array, sent: Array) -> Array:
        problem, own = self._problem, beliefs[: self._problem.mobiles, 0]
        speakers = np.bincount(owners(problem.graph), sent[problem.graph.neighbour, 0] > 0, problem.mobiles)
        is_point = np.array([not isinstance(each, Belief) for each in self._steps[-1]], bool)
        is_unmoved = np.isclose(own[:, X : Z + 1], problem.points[: problem.mobiles]).all(axis=1)
        is_deaf = (speakers == 0) & (np.diff(problem.graph.first) > 0)
        # About as wide as its prior, and wider than any link allows.
        is_wide = own[:, XX] > np.maximum(
            problem.prior_variance / 2, (problem.range**2 + problem.std**2).max(initial=0)
        )
        is_prior = is_unmoved & np.isclose(own[:, XX], problem.prior_variance)
        return is_deaf | np.where(is_point, is_unmoved, is_prior | is_wide)

    def outcome(self, network: Network, sent: Array, extras: list[Extras], opening: int = 0) -> Outcome:
        problem, mobiles, options = self._problem, self._problem.mobiles, self._options
        beliefs = as_beliefs(network, problem, self._steps)
        idle = self._idle(beliefs[-1], sent)
        if (
            options.log_likelihood
            and not any(each.used_noise for each in extras)
            and (problem.anchored & ~idle).any()
        ):
            raise InputError(
                f"{options.method} cannot use a noise model: it never called radio.settings.noise"
            )
        drift = cycles.ending(problem.graph, beliefs[-1], self._trail, self._change, self.cycling, self._turn)
        history = beliefs[: len(beliefs) * options.history, :mobiles]
        rounds = Rounds(self.cycling, drift, history, opening, idle, isinstance(options.code, Lives))
        stds = learned_stds(network, problem, np.array([each.variance for each in extras]))
        sharpen = partial(_sharpen, problem, extras) if any(each.sharpened for each in extras) else None
        ending = self._turn, not self.moving.any(), rounds, sharpen
        outcome = Outcome(problem, beliefs[-1], stds, *ending, aired=sent)
        verdicts = [each.verdict for each in extras[:mobiles]]
        if verdicts.count(None) == mobiles:
            return outcome
        judged = outcome._replace(rounds=rounds._replace(cycling=np.zeros(mobiles, bool)))
        return judged.judged(["no path" if each is None else each for each in verdicts])


def run(network: Network, problem: Problem, options: Options) -> Outcome:
    schedule, edges = schedule_of(options), edges_of(problem)
    rules = channel.make_rules(network, options.protocol, options.iterations, schedule)
    radios = Radios(options.code, radios_of(network, problem, options, schedule))
    groups, sent = groups_of(problem, rules.sequential), np.zeros((len(problem.points), 3), np.int64)
    if isinstance(lives := options.code, Lives):  # a radio that has lost the anchors still knows where it was
        lives.anchored.update(compress(network.mobiles, problem.anchored))
        problem = problem._replace(anchored=np.array([node in lives.anchored for node in network.mobiles]))
    opening = 0
    if hasattr(unwrapped(options.code), "introduce"):
        air = Air(network.nodes, edges, rules._replace(stop_early=True), introductions=True)
        opening = max(talk(radios, air, groups, "introduce", "meet", rules.iterations))
        sent += air.sent
    air, progress, first = Air(network.nodes, edges, rules), Progress(problem, options), first_asked(options)
    if first == 0:
        progress.note(0, radios.estimates(0))
    for turn in talk(radios, air, groups, "send", "receive", rules.iterations):
        if turn >= first:
            progress.note(turn, radios.estimates(turn))
            air.news |= bool(progress.moving.any())
            if rules.stop_early and progress.moving.any() and (progress.cycling == progress.moving).all():
                break
    return progress.outcome(network, sent + air.sent, radios.extras(air.round), opening)
