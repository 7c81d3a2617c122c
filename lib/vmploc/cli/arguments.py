"""Every command's options."""

import argparse
from pathlib import Path
from typing import Any, NoReturn

import vmploc
from vmploc.errors import InputError
from vmploc.protocol import METHODS


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)  # a later option must not break an abbreviation

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}: see `{self.prog} --help`")


def _words(text: str) -> list[str]:
    return [word.strip() for word in text.split(",") if word.strip()]


def _locate(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add(
        "ranges",
        metavar="RANGES",
        help="a table of a,b,range[,std][,request], a distance matrix or a DWM1001 log",
    )
    add("--anchors", help="a table of id,x,y[,z] or id,lat,lon")
    add("--anchor-ids", type=_words, metavar="A,B,C", help="use only these rows of ANCHORS")
    add("--method", choices=METHODS, help="default: joint, or mbp with --radio-range")
    add(
        "--std",
        type=float,
        metavar="METRES",
        help="the deviation of readings without one; joint and mbp learn it otherwise",
    )
    add(
        "--path-loss",
        metavar="P0,N,SIGMA",
        help="read the rssi column: dBm at 1 m, exponent, shadowing in dB",
    )
    add("--floor-plan", metavar="FILE", help="a GeoJSON or WKT outline in the anchors' frame")
    vertical = command.add_mutually_exclusive_group().add_argument
    vertical("--height", type=float, metavar="METRES", help="the mobiles' known z")
    vertical("--2d", dest="planar", action="store_true", help="ignore the anchors' heights")
    add("--static", action="store_true", help="nothing moved: combine all requests into one")
    add(
        "--noise", choices=("robust", "gaussian"), default="robust", help="for joint and mbp; default: robust"
    )
    add(
        "--radio-range", type=float, metavar="METRES", help="let mbp or joint use absent links (equation 5.1)"
    )
    add("--iterations", type=int, default=15, metavar="N", help="rounds of messages; default: 15")
    add("--encoding", metavar="NAME", help="the code page of files that are not Unicode")
    add("--decimal", choices=(".", ","), metavar="MARK", help=". or , where the files leave it open")
    add("--truth", metavar="FILE", help="true positions, used only to score the result")
    add("--plot", metavar="FILE", help="draw a map: .png, .pdf or .svg")
    add("--format", choices=("csv", "json"), help="default: csv, or json for an output named .json")
    add("-o", "--output", metavar="FILE", help="default: standard output")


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
    add("--scenario", choices=("simple", "large"), default="simple", help="default: simple")
    add("--radio-range", nargs="+", type=float, default=[10, 15], metavar="R", help="metres; default: 10 15")
    add(
        "--variance",
        nargs="+",
        type=float,
        default=[1, 1.5, 2, 3, 5],
        metavar="V",
        help="m²; default: 1 1.5 2 3 5",
    )
    add(
        "--outliers", nargs="+", type=float, default=[0], metavar="SHARE", help="of ranges 2 to 10 m too long"
    )
    add("--trials", type=int, default=200, metavar="N", help="scenarios for each setting; default: 200")
    add("--seed", type=int, default=0, help="default: 0")
    add("--threads", type=int, metavar="N", help="default: all cores")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")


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
    _figures(command("figures", "run the notebooks and write their figures", "workbook", "figures"))
    _study(command("study", "a Monte Carlo comparison of methods on simulated networks", "study", "run"))
    command("init", "copy the notebooks and their data into DIR", "workbook", "init").add_argument(
        "folder", type=Path, metavar="DIR"
    )
    command(
        "fetch-data", "download the public data sets; no other command downloads", "workbook", "fetch_data"
    )
    return top
