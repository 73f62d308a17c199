#!/usr/bin/env python3
"""Times the dialect programs against the machines that first ran them, and checks every output.

dialects/expected.json gives each original's time as a multiple of a yardstick, LuaJIT on fib 38,
so the originals need not be installed. A program with no such figure is timed against `reference`.
"""

import argparse
import json
import shutil
import statistics
import sys
import tempfile
from pathlib import Path

from compare import ENGINES, Failure, Result, run_once

HERE = Path(__file__).parent
YARDSTICK = ["luajit", str(HERE / "programs/fib/main.lua"), "38"]


def median_seconds(command: list[str], expected: str, runs: int) -> float:
    result = Result()
    with tempfile.TemporaryDirectory() as scratch:
        for _ in range(runs):
            run_once(command, expected, result, Path(scratch))
    return statistics.median(result.seconds)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--weft", metavar="PATH", required=True, help="the weft executable")
    parser.add_argument("--engine", choices=ENGINES, default="tiered")
    parser.add_argument("--runs", metavar="N", type=int, default=3)
    parser.add_argument("--only", metavar="A,B", help="the files to run")
    options = parser.parse_args()
    cases = json.loads((HERE / "dialects/expected.json").read_text())
    names = options.only.split(",") if options.only else list(cases)
    if unknown := [name for name in names if name not in cases]:
        parser.error(f"unknown program: {', '.join(unknown)}")
    if absent := [tool for tool in (options.weft, "luajit") if not shutil.which(tool)]:
        parser.error(f"cannot run {', '.join(absent)}")
    if options.runs < 1:
        parser.error("--runs must be at least 1")

    yardstick = median_seconds(YARDSTICK, "39088169\n", options.runs)
    print(f"yardstick: {yardstick:.3f}s")
    speedups: list[float] = []
    failed = False
    for name in names:
        case = cases[name]
        command = [options.weft, "run", str(HERE / "dialects" / name), *case["flags"], "--engine"]
        try:
            seconds = median_seconds([*command, options.engine], case["stdout"], options.runs)
            if "original" in case:
                rival, rival_seconds = "the original", case["original"] * yardstick
                speedups.append(rival_seconds / seconds)
            else:
                rival, rival_seconds = "reference", median_seconds([*command, "reference"], case["stdout"], 1)
            print(f"{name:12} {seconds:7.3f}s {rival_seconds / seconds:7.1f}x as fast as {rival}")
        except Failure as failure:
            print(f"FAIL {name}: {failure}", file=sys.stderr)
            failed = True
    if speedups and not failed:
        print(f"over the originals: geomean {statistics.geometric_mean(speedups):.1f}x, worst {min(speedups):.1f}x")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
