#!/usr/bin/env python3
"""Prints how many lines of each source file the fuzz targets reach. `fuzz/run coverage` calls it.

libFuzzer lists the blocks of machine code that have run, and those that have not. A line counts
if a block begins in it, or in a function that was inlined there, and is reached if one such block
has run. Code that no target links does not count. `fuzz/logs/missed` lists the lines not reached.

Needs `llvm-symbolizer`.
"""

import collections
import os
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path

FUZZ = Path(__file__).resolve().parent
SOURCE = f"{FUZZ.parent / 'src'}/"

Line = tuple[str, int]


def lines_at(program: Path, offsets: Iterable[str]) -> set[Line]:
    command = ["llvm-symbolizer", f"--obj={program}", "--functions=none", "--inlines"]
    places = subprocess.check_output(command, input="\n".join(offsets) + "\n", text=True)
    fields = (os.path.normpath(place).rsplit(":", 2) for place in set(places.splitlines()) if place)
    return {
        (file.removeprefix(SOURCE), int(line))
        for file, line, _ in fields
        if file.startswith(SOURCE) and line != "0"
    }


def offsets(target: str, mark: str) -> list[str]:
    """The blocks in the target's log that have run, for the mark `C`, or have not, for `U`."""
    rows = (FUZZ / f"logs/{target}.coverage").read_text(errors="replace").splitlines()
    return [offset for row in rows if row.startswith(f"{mark} 0x") for offset in row.split()[1:]]


def main() -> None:
    programs, *targets = sys.argv[1:]
    reached: dict[str, set[Line]] = {}
    missed: set[Line] = set()
    for target in targets:
        if not (covered := offsets(target, "C")):
            raise SystemExit(f"{target} reported no coverage")
        reached[target] = lines_at(Path(programs, target), covered)
        missed |= lines_at(Path(programs, target), offsets(target, "U"))
    by_any = set[Line]().union(*reached.values())
    missed -= by_any
    (FUZZ / "logs/missed").write_text("".join(f"src/{file}:{n}\n" for file, n in sorted(missed)))

    def by_file(lines: set[Line]) -> collections.Counter[str]:
        return collections.Counter(file for file, _ in lines)

    hits, totals = by_file(by_any), by_file(by_any | missed)
    counts = {target: by_file(lines) for target, lines in reached.items()}
    print(f"{'File':40} {'Lines':>11} {'Share':>5}  Targets, the furthest first")
    for file, total in sorted(totals.items()):
        ranked = sorted((-count[file], target) for target, count in counts.items() if count[file])
        names = ", ".join(target for _, target in ranked[:3])
        print(f"{file:40} {f'{hits[file]}/{total}':>11} {hits[file] / total:5.0%}  {names}")
    print(f"{'all':40} {f'{hits.total()}/{totals.total()}':>11}", end=" ")
    print(f"{hits.total() / totals.total():5.0%}")


if __name__ == "__main__":
    main()
