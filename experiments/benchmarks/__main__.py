"""Time jaxsource beside its baselines, on whatever devices JAX finds. Use an otherwise idle machine.

    scripts/benchmark [locate] [paper] [paths] [netrate] [growth] [large]

A ratio is the baseline's time over ours, so above 1 is faster. Cold includes compiling; warm does not.
"""

import argparse
import csv
import json
import os
import shlex
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from experiments.benchmarks.measure import Run, run

Rows = Iterator[list[str]]
RATIOS = ["Work", "Baseline", "Cold", "Warm", "Seconds: ours, warm / baseline", "Peak MiB", "Result"]


def locate(options: argparse.Namespace, scratch: Path) -> Rows:
    """The whole command, beside any other program that prints the same JSON."""
    from experiments.benchmarks.problems import write_cases

    folders = options.cases or [scratch / "256 nodes, 100 groups", scratch / "2,048 nodes, 5 groups"]
    if not options.cases:
        write_cases(folders[0], 8, 100)
        write_cases(folders[1], 11, 5)
    yield RATIOS
    for folder in folders:
        files = {name: folder / f"{name}.csv" for name in ("edges", "observed")}
        command = [
            sys.executable,
            "-m",
            "jaxsource",
            "locate",
            *files.values(),
            "--reported",
            "0.1",
            "--format",
            "json",
        ]
        cache = Path(tempfile.mkdtemp(dir=scratch))
        cold, warm = run(command, cache), run(command, cache)
        theirs = options.outside and run([part.format(**files) for part in shlex.split(options.outside)], cache)
        figures = [_top_one(side, folder) for side in (warm, theirs) if side]
        yield _row(f"`locate`, {folder.name}", "outside command", cold.seconds, warm, theirs, "top-1", figures)


def paper(options: argparse.Namespace, scratch: Path) -> Rows:
    yield RATIOS
    yield _compare(
        f"`--method paper`, {options.groups} groups",
        "NumPy and SciPy",
        "top-10",
        scratch,
        "paper",
        groups=options.groups,
    )


def paths(options: argparse.Namespace, scratch: Path) -> Rows:
    yield RATIOS
    for levels in (8, 11):
        yield _compare(
            f"shortest paths, {2**levels:,} nodes", "SciPy `dijkstra`", "mean", scratch, "paths", levels=levels
        )


def netrate(options: argparse.Namespace, scratch: Path) -> Rows:
    sample = Path(options.data or "", "snap", "netrate-cascades.txt")
    if not sample.is_file():
        print("netrate is left out: --data must name a folder that has snap/netrate-cascades.txt", file=sys.stderr)
        return
    yield RATIOS
    yield _compare("`fit`, NetRate's sample", "CVXPY", "objective", scratch, "netrate", path=str(sample))


def growth(options: argparse.Namespace, scratch: Path) -> Rows:
    yield ["Change", "Time", "Peak memory"]
    base = {"nodes": 2000, "cascades": 8, "share": 0.05, "samples": 128}
    small, larger = _workload(scratch, "locate", **base), {}
    for name, value in base.items():
        larger[name] = _workload(scratch, "locate", **base | {name: 10 * value})
        yield _growth(f"10× the {'observed nodes' if name == 'share' else name}", small, larger[name])
    with_hub = _workload(scratch, "locate", **base | {"nodes": 20_000, "hub": 10_000})
    yield _growth("a hub with 10,000 edges, on 20,000 nodes", larger["nodes"], with_hub)


def large(options: argparse.Namespace, scratch: Path) -> Rows:
    yield ["Work", "Cold seconds", "Warm seconds", "Peak MiB", "Source's place"]
    for kind in ("random", "core-periphery"):
        ours = _workload(scratch, "locate", nodes=131_072, kind=kind)
        figures = (ours.output["cold"], ours.output["warm"], ours.peak_bytes / 2**20, ours.output["figure"])
        yield [f"8 cascades on 131,072 nodes, {kind}", *(f"{figure:,.0f}" for figure in figures)]


def _workload(scratch: Path, name: str, ours: bool = True, **arguments: Any) -> Run:
    command = [sys.executable, "-m", "experiments.benchmarks.workloads", name, json.dumps({"ours": ours, **arguments})]
    result = run(command, Path(tempfile.mkdtemp(dir=scratch)))
    return result._replace(seconds=result.output["warm"])


def _compare(work: str, baseline: str, figure: str, scratch: Path, name: str, **arguments: Any) -> list[str]:
    ours, theirs = (_workload(scratch, name, side, **arguments) for side in (True, False))
    return _row(work, baseline, ours.output["cold"], ours, theirs, figure, [s.output["figure"] for s in (ours, theirs)])


def _row(
    work: str, baseline: str, cold: float, warm: Run, theirs: Run | None, figure: str, values: list[float]
) -> list[str]:
    sides = [warm, theirs] if theirs else [warm]
    return [
        work,
        *(
            [baseline, *(f"{theirs.seconds / ours:.3g}×" for ours in (cold, warm.seconds))]
            if theirs
            else ["none", "", ""]
        ),
        " / ".join(f"{side.seconds:.3g}" for side in sides),
        " / ".join(f"{side.peak_bytes / 2**20:,.0f}" for side in sides),
        f"{figure} " + " / ".join(f"{value:,.2f}" for value in values),
    ]


def _growth(change: str, before: Run, after: Run) -> list[str]:
    return [change, f"{after.seconds / before.seconds:.1f}×", f"{after.peak_bytes / before.peak_bytes:.1f}×"]


def _top_one(side: Run, folder: Path) -> float:
    best = {group["group"]: group["candidates"][0]["node"] for group in side.output["groups"] if group["candidates"]}
    with open(folder / "truth.csv", encoding="utf-8-sig", newline="") as file:
        hits = [best.get(row["group"]) == row["node"] for row in csv.DictReader(file)]
    return sum(hits) / len(hits)


BENCHMARKS: dict[str, Callable[[argparse.Namespace, Path], Rows]] = {
    benchmark.__name__: benchmark for benchmark in (locate, paper, paths, netrate, growth, large)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="BENCHMARK", help="default: all")
    parser.add_argument("--outside", metavar="COMMAND", help="a baseline for locate, with {edges} and {observed} in it")
    parser.add_argument(
        "--cases", type=Path, action="append", metavar="DIR", help="for locate: edges.csv, observed.csv and truth.csv"
    )
    parser.add_argument("--groups", type=int, default=10, help="for paper (default: 10)")
    parser.add_argument(
        "--data", default=os.environ.get("JAXSOURCE_DATA"), metavar="DIR", help="default: $JAXSOURCE_DATA"
    )
    options = parser.parse_args()
    if unknown := set(options.names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark called {unknown.pop()}")
    with tempfile.TemporaryDirectory() as scratch:
        for name in options.names or BENCHMARKS:
            for row in BENCHMARKS[name](options, Path(scratch)):
                print("| " + " | ".join(row) + " |", flush=True)
            print()


if __name__ == "__main__":
    main()
