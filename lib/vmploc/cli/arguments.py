"""Every command's options."""

import argparse
from pathlib import Path
from typing import Any, NoReturn

import vmploc
from vmploc.core.errors import InputError
from vmploc.files.options import FLAGS, OPTIONS
from vmploc.methods import METHODS

_ABOUT_LOCATE = """\
examples:
  vmploc locate ranges.csv --anchors anchors.csv --plot map.png
  vmploc locate log.csv --anchors site.yaml --columns range=range_corr --unit mm
  vmploc locate A3.csv A5.csv A9.csv A12.csv --window 0.1 --height 1 -o out.csv
  vmploc locate rssi.csv --anchors anchors.csv --path-loss -47,2,5.8
  vmploc locate claps.csv --anchors microphones.csv --speed sound
  vmploc locate ranges.csv --relative --save-anchors anchors.csv
  vmploc locate visit.csv --anchors anchors.csv --spots spots.csv --save-calibration radios.json
  cat dwm1001.log | vmploc locate - --format json

methods:
  joint         fits all ranges at once, and learns the noise: use this one
  dgn           distributed Gauss-Newton: what radios can work out among themselves
  mbp           belief propagation: distributed, and for few hops and few rounds
  vmp, bvmp     variational message passing: quick, but their radii are too small
  ls, wls, sdp  least squares, weighted, and its convex relaxation: baselines
  nbp           belief propagation with particles: a baseline
  plbp, spbp    the same with one Gaussian, linearised about the posterior or the prior
  dv, mds       DV-distance and MDS-MAP, from shortest paths: baselines
  ac, ml, rgpa  baselines that use only the ranges to anchors

output, a row for each node in each request (a summary goes to standard error):
  x, y, z       the most probable position, in metres
  radius95      the node is within this distance of it 19 times in 20
  status        ok; ambiguous: another place fits too; inconsistent: the readings
                contradict each other; unlocated: no links lead to an anchor
  alt_...       that other place, and its probability
"""
_ABOUT_TRACK = """\
examples:
  vmploc track log.csv --anchors anchors.csv --plot paths.png -o paths.csv
  vmploc track A3.csv A5.csv A9.csv A12.csv --height 1 --every 0.5
  vmploc track walk.csv --relative --save-anchors anchors.csv
  tail -n +1 -f log.csv | vmploc track - --anchors anchors.csv --online

output, a row for each node at each time (a summary goes to standard error):
  time          as the input spells it
  x, y, z       the position, in metres; vx, vy, vz: the velocity, in m/s
  radius95      the node is within this distance of it 19 times in 20
  status        ok; ambiguous: another place fits too; inconsistent: the readings
                contradict the path; unlocated: no links lead to an anchor yet
"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)  # a later option must not break an abbreviation

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}: see `{self.prog} --help`")


def _inputs(command: argparse.ArgumentParser, name: str, about: str) -> None:
    """What `locate` and `track` both read."""
    command.usage = f"vmploc {name} READINGS… [--anchors FILE] [options]"
    command.epilog, command.formatter_class = about, argparse.RawDescriptionHelpFormatter
    add = command.add_argument
    add(
        "ranges",
        nargs="+",
        metavar="READINGS",
        help="tables, workbooks or serial logs, read as one log; - is standard input",
    )
    add(
        "--anchors",
        metavar="FILE",
        help="id,x,y[,z][,std][,heading][,time] or id,lat,lon, as a table, YAML or JSON",
    )
    for option, told in OPTIONS.items():
        how: dict = {"action": "store_true"} if told["kind"] is bool else {"metavar": told["example"]}
        if told["kind"] is list:
            how |= {"action": "append", "default": []}
        elif told["kind"] is float:
            how["type"] = float
        add(f"--{FLAGS[option]}", dest=option, help=told["meaning"], **how)
    add("--save-anchors", metavar="FILE", help="write the fixed radios as a CSV file that --anchors reads")
    add("--save-calibration", metavar="FILE", help="write what was learned of the radios, as JSON")
    calibration = command.add_mutually_exclusive_group().add_argument
    calibration("--calibration", metavar="FILE", help="correct the readings by such a file first")
    calibration("--no-calibration", dest="calibrate", action="store_false", help="learn no offsets or scale")
    add("--floor-plan", metavar="FILE", help="a GeoJSON or WKT outline in the anchors' frame")
    add("--height", default="", metavar="Z", help="the mobiles' known z in metres, or a band: 0:2, or :0")
    add("--noise", choices=("robust", "gaussian"), default="robust", help="default: robust")
    add("--3d", dest="dimension", action="store_const", const=3, help="with --relative and no anchors")
    add("--truth", metavar="FILE", help="true positions, used only to score the result")
    add("-o", "--output", metavar="FILE", help="default: standard output, also called -")


def _track(command: argparse.ArgumentParser) -> None:
    _inputs(command, "track", _ABOUT_TRACK)
    add = command.add_argument
    add(
        "--online",
        action="store_true",
        help="use only the past; from standard input, print rows as lines come",
    )
    add("--every", type=float, metavar="SECONDS", help="rows on a regular clock, not at the readings")
    add(
        "--motion-noise",
        type=float,
        metavar="M/S",
        help="a velocity's usual change in a second; else learned",
    )
    add("--plot", metavar="FILE", help="draw the paths: .png, .pdf or .svg; a .gif animates them")
    add("--gif-speed", type=float, default=1, metavar="TIMES", help="0.5 plays the .gif half as fast")
    add("--format", choices=("csv", "json"), help="default: json for an output named .json, else csv")


def _locate(command: argparse.ArgumentParser) -> None:
    _inputs(command, "locate", _ABOUT_LOCATE)
    add = command.add_argument
    add(
        "--method",
        choices=METHODS,
        default="joint",
        metavar="METHOD",
        help="see below; default: joint",
    )
    add("--spots", metavar="FILE", help="surveyed places of the mobiles, as for --truth, to calibrate at")
    add("--static", action="store_true", help="nothing moved: combine all requests into one")
    add(
        "--radio-range", type=float, metavar="METRES", help="let mbp or joint use absent links (equation 5.1)"
    )
    add("--iterations", type=int, metavar="N", help="rounds of messages; default: 15, or 300 for dgn")
    add("--window", type=float, metavar="SECONDS", help="group readings into requests of at most this length")
    add("--plot", metavar="FILE", help="draw a map: .png, .pdf or .svg")
    add(
        "--format",
        choices=("csv", "json", "table"),
        help="default: table at a terminal, json for an output named .json, else csv",
    )


def _figures(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add(
        "notebooks", nargs="*", metavar="NOTEBOOK", help="a number such as 03, a name or a path; default: all"
    )
    add("--out", type=Path, default=Path("figures"), metavar="DIR", help="default: figures")
    add(
        "-p",
        dest="parameters",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "VALUE"),
        help="a parameter",
    )
    mode = command.add_mutually_exclusive_group().add_argument
    mode("--check", action="store_true", help="write nothing; fail if DIR no longer matches the code")
    mode("--update-notebooks", action="store_true", help="also store the new outputs in the notebooks")


def _study(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add(
        "--out", type=Path, required=True, metavar="DIR", help="where results go; the same command resumes it"
    )
    add(
        "--methods",
        nargs="+",
        choices=(*METHODS, "sampler"),
        default=["vmp", "bvmp"],
        metavar="M",
        help="default: vmp bvmp",
    )
    add(
        "--scenario",
        choices=("simple", "large", "square", "C", "corridor", "cube"),
        default="simple",
        help="the last four have many hops and four anchors; default: simple",
    )
    values: dict = {"nargs": "+", "type": float}
    add("--radio-range", **values, metavar="R", help="metres, for simple and large; default: 10 15")
    add("--links", **values, metavar="L", help="of the average node, for many hops; default: 10")
    add("--nodes", type=int, metavar="N", help="for many hops; default: 100")
    add("--variance", **values, metavar="V", help="m²; default: 1 1.5 2 3 5, or 0.01 for many hops")
    add("--outliers", **values, default=[0], metavar="SHARE", help="of ranges that are metres too long")
    add("--lasting", **values, metavar="M", help="for many hops, a link's error beyond its stated noise")
    add("--trials", type=int, default=200, metavar="N", help="scenarios for each setting; default: 200")
    add("--seed", type=int, default=0, help="default: 0")
    add("--threads", type=int, metavar="N", help="default: all cores")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")


def _node(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("file", metavar="FILE", help="JSON with its id, port, ranges and neighbours: see docs/processes.md")
    add("--method", default="dgn", metavar="M", help="a name, or MODULE:CLASS of your own; default: dgn")
    add("--iterations", type=int, metavar="N", help="the same on every radio; default: 15, or 300 for dgn")
    add(
        "--listen",
        default="127.0.0.1",
        metavar="ADDRESS",
        help="default: 127.0.0.1; frames are not authenticated",
    )
    add("--timeout", type=float, default=10, metavar="S", help="for a neighbour that goes quiet; default: 10")
    add("--wait", type=float, default=60, metavar="S", help="for the neighbours to start; default: 60")


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="vmploc", description="Cooperative localization: locate radios, and rebuild the workbook."
    )
    top.add_argument("--version", action="version", version=f"vmploc {vmploc.__version__}")
    commands = top.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, text: str, *handler: str) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=text, description=text)
        added.set_defaults(handler=handler)
        return added

    _locate(command("locate", "positions and their accuracy from measured ranges", "locate", "run"))
    _track(command("track", "the paths of nodes that move, with nothing to tune", "track", "run"))
    _figures(command("figures", "run the notebooks and write their figures", "workbook", "figures"))
    _study(command("study", "a Monte Carlo comparison of methods on simulated networks", "study", "run"))
    _node(command("node", "run one radio of a distributed method, over the network", "node", "run"))
    init = command("init", "copy the notebooks, their data and the manual into DIR", "workbook", "init")
    init.add_argument("folder", type=Path, metavar="DIR")
    init.add_argument("--homework", action="store_true", help="leave out the exercises' solutions")
    command("compile", "compile every solver now, so that nothing waits for it later", "compiling", "run")
    command(
        "fetch-data", "download the public data sets; no other command downloads", "workbook", "fetch_data"
    )
    return top
