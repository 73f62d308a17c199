#!/usr/bin/env python3
"""Times the mechanisms that languages are built from, each beside what it should cost about as much as."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

from compare import Failure, Result, print_rows, run_once

PROGRAMS = Path(__file__).parent / "mechanisms"


def pairs(weft: str) -> dict[str, tuple[int, list[str], list[str]]]:
    """For each comparison: how often a program does the thing, the command to measure, and the one to hold it against."""

    def calls(way: str) -> list[str]:
        return [weft, "run", str(PROGRAMS / "calls.wfa"), "--", way]

    switch = [weft, "run", str(PROGRAMS / "switch.wfa")]
    return {
        "resume and yield, against LuaJIT": (10**7, switch, ["luajit", str(PROGRAMS / "switch.lua")]),
        "inherited method, against a direct call": (2 * 10**8, calls("inherited"), calls("direct")),
        "the same, on 256 objects in turn": (2 * 10**8, calls("inherited_on_many"), calls("direct_on_many")),
        "spare arguments, against exact ones": (2 * 10**8, calls("spare"), calls("exact")),
        "a missing argument, against exact ones": (2 * 10**8, calls("missing"), calls("exact")),
    }


def best_seconds(commands: list[list[str]], runs: int) -> list[float]:
    """The commands take turns, and all must print what the last one does."""
    expected = subprocess.run(commands[-1], capture_output=True, text=True).stdout
    results = [Result() for _ in commands]
    with tempfile.TemporaryDirectory() as scratch:
        for command, result in [*zip(commands, results)] * runs:
            run_once(command, expected, result, Path(scratch))
    return [min(result.seconds) for result in results]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--weft", metavar="PATH", required=True, help="the weft executable")
    parser.add_argument("--runs", metavar="N", type=int, default=5)
    options = parser.parse_args()
    if options.runs < 1:
        parser.error("--runs must be at least 1")

    rows = [["", "it", "the other", "ratio"]]
    for name, (count, *commands) in pairs(options.weft).items():
        try:
            own, other = best_seconds(commands, options.runs)
        except (Failure, OSError) as failure:
            print(f"FAIL {name}: {failure}", file=sys.stderr)
            return 1
        rows.append([name, *(f"{seconds / count * 1e9:.2f} ns" for seconds in (own, other)), f"{own / other:.2f}x"])
    print("the best run's time for each, the whole process included")
    print_rows(rows)
    return 0


if __name__ == "__main__":
    sys.exit(main())
