#!/usr/bin/env python3
"""Draws the output of `compare.py --json` as an SVG bar chart, on standard output."""

import argparse
import json
import math
import sys
from html import escape

COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#777777", "#b8a800", "#000000"]
WIDTH, LEFT, RIGHT, TOP, BAR, GAP = 780, 170, 70, 76, 11, 8

Row = tuple[str, bool, dict[str, float]]  # the label, whether it is a mean, and each runner's ratio


def rows_of(report: dict) -> list[Row]:
    rows: list[Row] = []
    for group, names in report["groups"].items():
        for name in names:
            rows.append((name, False, {r: cell["ratio"] for r, cell in report["programs"][name].items() if cell["ratio"]}))
        rows.append((f"{group} geomean", True, {r: cell["geomean"] for r, cell in report["summary"][group].items()}))
    return rows


def text(x: float, y: float, content: str, style: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" {style}>{escape(content)}</text>'


def box(x: float, y: float, width: float, height: float, colour: str) -> str:
    return f'<rect x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height:.1f}" fill="{colour}"/>'


def draw(rows: list[Row], runners: list[str], baseline: str, limit: float) -> str:
    """A bar longer than `limit` is cut off, and its label says so."""
    longest = max(ratio for _, _, ratios in rows for runner, ratio in ratios.items() if runner in runners)
    end = min(limit, max(1.0, math.ceil(longest * 4) / 4))
    scale = (WIDTH - LEFT - RIGHT) / end
    title = f"Time relative to {baseline} (shorter is faster)"
    marks = [text(LEFT, 22, title, 'font-size="15" font-weight="bold"')]
    for index, runner in enumerate(runners):
        x = LEFT + index * min(110, (WIDTH - LEFT) / len(runners))
        marks += [box(x, 34, BAR, BAR, COLOURS[index]), text(x + BAR + 5, 44, runner)]

    y: float = TOP
    for label, is_mean, ratios in rows:
        shown = [runner for runner in runners if runner in ratios]
        weight = "bold" if is_mean else "normal"
        marks.append(text(LEFT - 8, y + len(shown) * BAR / 2 + 4, label, f'text-anchor="end" font-weight="{weight}"'))
        for runner in shown:
            ratio = ratios[runner]
            width = min(ratio, end) * scale
            figure = f"{'» ' if ratio > end else ''}{ratio:.2f}"
            marks.append(box(LEFT, y, width, BAR - 1, COLOURS[runners.index(runner)]))
            marks.append(text(LEFT + width + 4, y + BAR - 2, figure, f'font-size="10" font-weight="{weight}"'))
            y += BAR
        y += 3 * GAP if is_mean else GAP

    step = 0.25 if end <= 2 else math.ceil(end / 8)
    grid = []
    for tick in (index * step for index in range(int(end / step) + 1)):
        x = LEFT + tick * scale
        grid.append(box(x, TOP - 6, 1, y - TOP - GAP, "#555555" if tick == 1 else "#e2e2e2"))
        grid.append(text(x, TOP - 10, f"{tick:g}×", 'font-size="10" text-anchor="middle"'))
    head = f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {y:.0f}" width="{WIDTH}"'
    head += f' font-family="sans-serif" font-size="12" fill="#222222" role="img"><title>{escape(title)}</title>'
    return "\n".join([head, box(0, 0, WIDTH, y, "#ffffff"), *grid, *marks, "</svg>"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("report", nargs="?", type=argparse.FileType(), default=sys.stdin, help="default: standard input")
    parser.add_argument("--runners", metavar="A,B", help="the runners to draw (default: all but the baseline)")
    parser.add_argument("--limit", metavar="RATIO", type=float, default=3.0, help="where bars are cut off (default: 3)")
    options = parser.parse_args()
    try:
        report = json.load(options.report)
        rows, baseline = rows_of(report), report["baseline"]
    except (ValueError, KeyError, TypeError) as error:
        parser.error(f"{options.report.name} is not the output of compare.py --json: {error!r}")
    timed = list(dict.fromkeys(runner for _, _, ratios in rows for runner in ratios))
    runners = options.runners.split(",") if options.runners else [runner for runner in timed if runner != baseline]
    if not runners or not set(runners) <= set(timed):
        parser.error(f"choose runners that the report has ratios for: {', '.join(timed) or 'it has none'}")
    if not options.limit > 0:
        parser.error("--limit must be positive")
    print(draw(rows, runners, baseline, options.limit))


if __name__ == "__main__":
    main()
