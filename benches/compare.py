#!/usr/bin/env python3
"""Times Weft's engines and their peers on a benchmark suite, and checks every output."""

import argparse
import json
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import asdict, dataclass, field
from pathlib import Path

ENGINES = ["tiered", "jit", "threaded", "reference"]
# Each peer's executable, Debian package and source file.
PEERS = {
    "luajit": ("luajit", "luajit", "main.lua"),
    "luajit-joff": ("luajit", "luajit", "main.lua"),
    "lua5.4": ("lua5.4", "lua5.4", "main.lua"),
    "node": ("node", "nodejs", "main.js"),
    "c": ("gcc", "gcc", "main.c"),
}


@dataclass
class Result:
    """One runner's measurements on one program."""

    seconds: list[float] = field(default_factory=list)
    median: float | None = None
    ratio: float | None = None
    peak_rss_kib: int | None = None
    error: str | None = None


Results = dict[str, dict[str, Result]]  # by program, then by each runner that has a version of it
Summary = dict[str, dict[str, float]]  # by runner, then "geomean" or "worst"


class Failure(Exception):
    """A build failed, or a run did not print what was expected."""


def prepare(runner: str, program: Path, weft: str, scratch: Path) -> list[str]:
    """Returns the command that runs `program`, less its size argument."""
    if runner in ENGINES:
        return [weft, "run", str(program / "main.weft"), "--engine", runner, "--"]
    if runner == "c":
        binary = str(scratch / f"{program.name}.bin")
        build = ["gcc", "-O2", "-ffp-contract=off", str(program / "main.c"), "-o", binary, "-lm"]
        if subprocess.run(build).returncode != 0:
            raise Failure("gcc failed")
        return [binary]
    if runner == "node":
        return ["node", str(program / "main.js")]
    flags = ["-joff"] if runner == "luajit-joff" else []
    return [PEERS[runner][0], *flags, str(program / "main.lua")]


def run_once(command: list[str], expected: str, result: Result, scratch: Path) -> None:
    # GNU time reads the peak RSS: a direct child would inherit this process's own peak.
    gnu_time, rss_file = shutil.which("time"), scratch / "rss"
    wrapper = [gnu_time, "-f", "%M", "-o", str(rss_file)] if gnu_time else []
    start = time.perf_counter()
    done = subprocess.run(wrapper + command, stdin=subprocess.DEVNULL, capture_output=True, errors="replace")
    seconds = time.perf_counter() - start
    if done.returncode != 0:
        raise Failure(f"exit status {done.returncode}: {done.stderr.strip()[-200:]}")
    if done.stdout != expected:
        raise Failure(f"printed {done.stdout[:200]!r}, expected {expected!r}")
    result.seconds.append(seconds)
    if gnu_time:
        result.peak_rss_kib = max(result.peak_rss_kib or 0, int(rss_file.read_text()))


def measure(name: str, case: dict[str, str], runners: list[str], options: argparse.Namespace) -> dict[str, Result]:
    """Runs one program, the runners taking turns so that noise falls on all alike."""
    program = options.suite / "programs" / name
    runners = [runner for runner in runners if runner in ENGINES or (program / PEERS[runner][2]).exists()]
    row = {runner: Result() for runner in runners}
    commands: dict[str, list[str]] = {}
    with tempfile.TemporaryDirectory() as scratch:
        for runner in runners * options.runs:
            if row[runner].error:
                continue
            try:
                if runner not in commands:
                    commands[runner] = prepare(runner, program, options.weft, Path(scratch))
                run_once([*commands[runner], str(case["arg"])], case["stdout"], row[runner], Path(scratch))
            except Failure as failure:
                row[runner].error = str(failure)
                print(f"FAIL {name} on {runner}: {failure}", file=sys.stderr)
    for result in row.values():
        result.median = None if result.error else statistics.median(result.seconds)
    baseline = row.get(options.baseline, Result()).median
    for result in row.values():
        result.ratio = result.median / baseline if result.median and baseline else None
    return row


def summarize(results: Results, runners: list[str]) -> Summary:
    """Leaves out a runner that lacks any ratio, so that a failure cannot improve its mean."""
    summary = {}
    for runner in runners:
        ratios = [ratio for row in results.values() if (ratio := row.get(runner, Result()).ratio)]
        if len(ratios) == len(results):
            summary[runner] = {"geomean": statistics.geometric_mean(ratios), "worst": max(ratios)}
    return summary


def cell(result: Result | None) -> str:
    if result is None:
        return "-"
    if result.error:
        return "FAIL"
    ratio = f" {result.ratio:6.2f}x" if result.ratio else ""
    memory = f" {result.peak_rss_kib / 1024:4.0f}M" if result.peak_rss_kib else ""
    return f"{result.median:.3f}s{ratio}{memory}"


def print_table(groups: dict[str, Results], runners: list[str], baseline: str) -> None:
    rows = [["", *runners]]
    for group, results in groups.items():
        rows += [[name, *(cell(row.get(r)) for r in runners)] for name, row in results.items()]
        summary = summarize(results, runners)
        for key in ("geomean", "worst"):
            rows.append([f"{group} {key}", *(f"{summary[r][key]:.2f}x" if r in summary else "-" for r in runners)])
    print(f"median seconds, ratio to {baseline} (lower is faster), peak RSS in MiB")
    print_rows(rows)


def print_rows(rows: list[list[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows)]
    for label, *cells in rows:
        print(label.ljust(widths[0]), *map(str.rjust, cells, widths[1:]), sep=" | ")


def names(text: str) -> list[str]:
    return list(dict.fromkeys(text.split(",")))


def main() -> int:
    known = [*ENGINES, *PEERS]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--weft", metavar="PATH", help="the weft executable; without it only the peers run")
    parser.add_argument("--suite", metavar="DIR", type=Path, default=Path(__file__).parent, help="holds suite.json")
    parser.add_argument("--size", choices=["small", "short", "full"], default="full")
    parser.add_argument("--runs", metavar="N", type=int, default=3)
    parser.add_argument("--only", metavar="A,B", type=names, help="the programs or groups to run")
    parser.add_argument("--runners", metavar="A,B", type=names, help=f"any of {','.join(known)}")
    parser.add_argument("--baseline", choices=known, default="luajit", help="always run (default: luajit)")
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")
    options = parser.parse_args()

    if not (options.suite / "suite.json").is_file():
        parser.error(f"no suite.json in {options.suite}")
    suite = json.loads((options.suite / "suite.json").read_text())
    chosen = [[name for name in suite if suite[name]["group"] == word] or [word] for word in options.only or suite]
    programs = list(dict.fromkeys(name for members in chosen for name in members))
    wanted = list(dict.fromkeys([*(options.runners or (known if options.weft else PEERS)), options.baseline]))
    if unknown := [p for p in programs if p not in suite] + [r for r in wanted if r not in known]:
        parser.error(f"unknown program or runner: {', '.join(unknown)}")
    if any(r in ENGINES for r in wanted) and not shutil.which(options.weft or ""):
        parser.error("Weft's engines need --weft with the path of an executable")
    if options.runs < 1:
        parser.error("--runs must be at least 1")

    missing = {r: PEERS[r][1] for r in wanted if r in PEERS and not shutil.which(PEERS[r][0])}
    runners = [r for r in wanted if r not in missing]
    if not shutil.which("time"):
        missing["peak RSS"] = "time"
    for what, package in missing.items():
        print(f"missing: {what} (Debian package {package})", file=sys.stderr)
    if not runners:
        parser.error("no runner is installed")

    results = {name: measure(name, suite[name][options.size], runners, options) for name in programs}
    groups: dict[str, Results] = {}
    for name, row in results.items():
        groups.setdefault(suite[name]["group"], {})[name] = row
    if options.json:
        report = {
            "size": options.size,
            "baseline": options.baseline,
            "missing": missing,
            "programs": {name: {runner: asdict(r) for runner, r in row.items()} for name, row in results.items()},
            "groups": {group: list(members) for group, members in groups.items()},
            "summary": {group: summarize(members, runners) for group, members in groups.items()},
        }
        print(json.dumps(report, indent=2))
    else:
        print_table(groups, runners, options.baseline)
    return int(any(result.error for row in results.values() for result in row.values()))


if __name__ == "__main__":
    sys.exit(main())
