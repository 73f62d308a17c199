#!/usr/bin/env python3
"""Times `tiered` against `threaded` on wide, short programs, where compiling can cost more than it saves.

A program is a `.weft` file, or a `.py` file that prints one. Its `// out:` lines give its output.
"""

import argparse
import os
import re
import shlex
import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from compare import Failure, Result, names, print_rows, run_once

WIDE = Path(__file__).parent / "wide"


def script_of(program: Path, scratch: Path) -> Path:
    if program.suffix != ".py":
        return program
    script = scratch / f"{program.stem}.weft"
    with script.open("w") as out:
        if subprocess.run([sys.executable, program], stdout=out).returncode != 0:
            raise Failure("its generator failed")
    return script


def expected_output(script: Path, weft: str) -> str:
    """What the script's `// out:` lines say or, if it has none, what `reference` prints."""
    if lines := re.findall(r"// out: (.*\n)", script.read_text() + "\n"):
        return "".join(lines)
    command = [weft, "run", script, "--engine", "reference"]
    return subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, errors="replace").stdout


def measure(program: Path, options: argparse.Namespace) -> list[float]:
    """Returns the seconds on `threaded` and on `tiered`, which take turns so that noise falls on both alike."""
    flags = {"threaded": [], "tiered": options.flags}
    results = {engine: Result() for engine in flags}
    with tempfile.TemporaryDirectory() as scratch:
        script = script_of(program, Path(scratch))
        expected = expected_output(script, options.weft)
        for engine in [*flags] * options.runs:
            command = [options.weft, "run", str(script), "--engine", engine, *flags[engine]]
            try:
                run_once(command, expected, results[engine], Path(scratch))
            except Failure as failure:
                raise Failure(f"on {engine}, {failure}") from None
    return [(min if options.best else statistics.median)(result.seconds) for result in results.values()]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", metavar="FILE", type=Path, nargs="*", help="more programs to run")
    parser.add_argument("--weft", metavar="PATH", required=True, help="the weft executable")
    parser.add_argument("--runs", metavar="N", type=int, default=5)
    parser.add_argument("--best", action="store_true", help="report the best run instead of the median")
    parser.add_argument("--only", metavar="A,B", type=names, help="the programs to run")
    parser.add_argument("--one-core", action="store_true", help="keep every thread on one core (Linux)")
    parser.add_argument("--flags", type=shlex.split, default=[], help="more flags for `tiered`: --flags='--fuel 9G'")
    # argparse would take a lone flag after `--flags` for one of this script's own.
    words = iter(sys.argv[1:])
    options = parser.parse_intermixed_args([f"{w}={next(words, '')}" if w == "--flags" else w for w in words])

    programs = [*sorted([*WIDE.glob("*.weft"), *WIDE.glob("*.py")]), *options.files]
    if missing := [str(file) for file in options.files if not file.is_file()]:
        parser.error(f"no such file: {', '.join(missing)}")
    if unknown := set(options.only or []) - {program.stem for program in programs}:
        parser.error(f"unknown program: {', '.join(sorted(unknown))}")
    if not shutil.which(options.weft):
        parser.error("--weft needs the path of an executable")
    if options.runs < 1:
        parser.error("--runs must be at least 1")
    if options.one_core:
        if not hasattr(os, "sched_setaffinity"):
            parser.error("--one-core is not available on this system")
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})

    programs = [program for program in programs if not options.only or program.stem in options.only]
    rows, ratios = [["", "threaded", "tiered", "ratio"]], []
    for program in programs:
        try:
            threaded, tiered = measure(program, options)
        except Failure as failure:
            print(f"FAIL {program.stem}: {failure}", file=sys.stderr)
            rows.append([program.stem, "-", "-", "FAIL"])
            continue
        ratios.append(tiered / threaded)
        rows.append([program.stem, f"{threaded:.3f}s", f"{tiered:.3f}s", f"{ratios[-1]:.2f}x"])
    # A failure must not improve the mean.
    passed = len(ratios) == len(programs)
    if passed:
        rows += [["geomean", "", "", f"{statistics.geometric_mean(ratios):.2f}x"], ["worst", "", "", f"{max(ratios):.2f}x"]]
    print(f"{'best' if options.best else 'median'} seconds, and tiered over threaded (lower is faster)")
    print_rows(rows)
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
