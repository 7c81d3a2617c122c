"""Running a class with an operating-system process for each radio, on this machine."""

import os
import pickle
import queue
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from typing import Any

import numpy as np
import psutil

from vmploc.core.cache import QUIET
from vmploc.core.code import packed
from vmploc.core.errors import InputError, MethodError
from vmploc.core.network import Network
from vmploc.core.outcome import Outcome
from vmploc.core.problem import Options, Problem
from vmploc.core.runtime import ONE_BLAS_THREAD
from vmploc.core.solution import Belief
from vmploc.methods.plain import rounds
from vmploc.methods.plain.air import edges_of
from vmploc.methods.plain.briefing import radios_of
from vmploc.methods.plain.calls import Extras, compile_for
from vmploc.methods.plain.child import Brief
from vmploc.methods.plain.station import TIMEOUT, Log
from vmploc.thesis import channel

#: Bytes that a process takes once it has loaded compiled code; and the most that one core is to serve.
_MEMORY, _PER_CORE = 200e6, 64


def _check(network: Network, options: Options) -> None:
    protocol, radios = options.protocol, len(network.nodes)
    if protocol.delay or protocol.send_on_change or protocol.stop != "count":
        raise InputError("delay, send_on_change and stop are for the simulator: leave them out, or processes")
    if len({str(name) for name in network.nodes}) < radios:
        raise InputError("a frame has its sender's id as text, and two ids are then alike: rename one")
    most = min(int(psutil.virtual_memory().available / _MEMORY), _PER_CORE * (os.cpu_count() or 1))
    with suppress(ImportError):
        import resource

        files = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        most = min(most, (files - 50) // 2) if files > 0 else most
    if radios > most:
        raise InputError(
            f"this machine has room for {most} radios' processes, not {radios:,}: leave processes out"
        )


def _briefs(network: Network, problem: Problem, options: Options) -> Iterator[Brief]:
    schedule, edges, names = rounds.schedule_of(options), edges_of(problem), network.nodes
    rules = channel.make_rules(network, options.protocol, options.iterations, schedule)
    turns = range(1, rules.iterations + 1)
    lost = np.transpose([channel.lateness(rules, len(edges), turn) < 0 for turn in turns])
    dies = rules.dies[edges[:, 2]] if len(rules.dies) else np.full(len(edges), channel.NEVER)
    order = {
        names[node]: i
        for i, group in enumerate(rounds.groups_of(problem, rules.sequential))
        for node in group
    }
    timeout = TIMEOUT if options.processes is True else float(options.processes)
    for node, radio in enumerate(radios_of(network, problem, options, schedule)):
        own = {names[edges[edge, 1]]: edge for edge in np.flatnonzero(edges[:, 0] == node)[::-1]}
        earlier = {other for other in own if order[other] < order[radio.id]}
        fates = ({other: each[edge] for other, edge in own.items()} for each in (lost, dies))
        yield Brief(radio, options.code, timeout, earlier, rounds.first_asked(options), *fates)


class _Children(ExitStack):
    """The processes, which are killed on leaving; and what they tell."""

    def __init__(self) -> None:
        super().__init__()
        self._processes, self._news = list[Any](), queue.Queue[tuple[Any, ...]]()

    def start(self, brief: Brief) -> None:
        settings = ONE_BLAS_THREAD | {QUIET: "1", "PYTHONPATH": os.pathsep.join(sys.path)}
        command = sys.executable, "-c", "from vmploc.methods.plain.child import main; main()"
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        # In a session of its own, Ctrl-C reaches only us.
        process = subprocess.Popen(command, env=os.environ | settings, start_new_session=True, **pipes)
        self.callback(self._stop, process)
        self._processes.append(process)
        threading.Thread(target=self._read, args=(len(self._processes) - 1, process), daemon=True).start()
        self.tell(len(self._processes) - 1, packed(brief))

    def _stop(self, process: Any) -> None:
        process.kill()
        process.wait()
        with suppress(OSError):
            process.stdin.close()

    def _read(self, node: int, process: Any) -> None:
        with process.stdout, suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                self._news.put((node, *pickle.load(process.stdout)))
        self._news.put((node, "gone", None))

    def tell(self, node: int, pickled: bytes) -> None:
        with suppress(OSError):  # it has died, which its reader will say
            self._processes[node].stdin.write(pickled)
            self._processes[node].stdin.flush()

    def gather(self, wanted: str, nodes: Any, patience: float) -> dict[int, Any]:
        """That word from each of the `nodes`, but for one that dies or tells nothing for so many seconds."""
        found, last = {}, dict.fromkeys(nodes, time.monotonic())
        while last:
            try:
                node, what, value = self._news.get(timeout=0.1)
            except queue.Empty:
                last = {node: at for node, at in last.items() if time.monotonic() - at < patience}
                continue
            if what == "error":
                raise MethodError(value[0]) from RuntimeError(f"in that radio's process:\n{value[1]}")
            if node in last and what == "alive":
                last[node] = time.monotonic()
            elif last.pop(node, None) and what == wanted:
                found[node] = value
        return found


def run(network: Network, problem: Problem, options: Options) -> Outcome:
    _check(network, options)
    compile_for(options.code)
    briefs, names = [*_briefs(network, problem, options)], network.nodes
    with _Children() as children:
        for brief in briefs:
            children.start(brief)
        addresses = children.gather("address", range(len(briefs)), 60 + 2 * len(briefs))
        for node in addresses:
            others = {other: network.index[other] for other in briefs[node].radio.neighbours}
            known = {other: addresses[i] for other, i in others.items() if i in addresses}
            children.tell(node, pickle.dumps(known))
        logs: dict[int, Log] = children.gather("log", addresses, 2 * briefs[0].timeout)
    troubles = {"gave no answer": [name for node, name in enumerate(names) if node not in logs]}
    troubles["timed out"] = [n for n in names if any(str(n) in log.missed for log in logs.values())]
    troubles["dropped frames"] = [names[node] for node, log in logs.items() if log.dropped]
    for trouble, radios in troubles.items():
        if radios:
            warnings.warn(f"these radios {trouble}: {', '.join(map(repr, radios))}", stacklevel=2)

    answered = np.isin(np.arange(problem.mobiles), [*logs])
    progress = rounds.Progress(problem._replace(anchored=problem.anchored & answered), options)
    priors = [
        Belief.gaussian(each.radio.prior.mean, each.radio.prior.std**2) for each in briefs[: problem.mobiles]
    ]
    for turn in range(rounds.first_asked(options), options.iterations + 1):
        progress.note(
            turn, [logs[node].estimates[turn] if node in logs else own for node, own in enumerate(priors)]
        )
    ended = [logs.get(node, Log({}, [0, 0, 0], {}, {}, Extras())) for node in range(len(names))]
    return progress.outcome(network, np.array([each.sent for each in ended]), [each.extras for each in ended])
