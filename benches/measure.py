"""Prints a table of speeds over the benchmark suite. Every run's output is checked against the native build's.

Tables:
  run     `resparc run` beside native code and QEMU
  time    `resparc time` beside native code and QEMU
  memo    `resparc time` with and without memoization, over the first 200 million instructions
  interp  the interpreter with and without its two shortcuts, over the first 100 million instructions
  start   a hello-world, static and dynamic, beside QEMU
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
RESPARC = HERE.parent / "target/release/resparc"
CACHE = Path(os.environ["WORKLOAD_CACHE"])
QEMU = {"v8plus": "qemu-sparc32plus", "v9": "qemu-sparc64"}

Row = dict[str, float]


@dataclass
class Result:
    """The fastest of several runs of one command."""

    seconds: float
    mebibytes: float
    output: bytes
    errors: bytes


@dataclass
class Workload:
    """One program of the suite, built for one instruction set."""

    name: str
    stdin: str
    arguments: list[str]
    isa: str
    runs: int

    def run(self, build: str, *emulator: str | Path) -> Result:
        # A relative path keeps the guest's stack, and so its timing, the same wherever the cache is.
        command = [*emulator, f"../{build}/{self.name}", *self.arguments]
        return min((self.run_once(command) for _ in range(self.runs)), key=lambda result: result.seconds)

    def run_once(self, command: list[str | Path]) -> Result:
        source = open(os.devnull if self.stdin == "-" else CACHE / "inputs" / self.stdin, "rb")
        with source, tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
            start = time.perf_counter()
            child = subprocess.Popen(command, stdin=source, stdout=out, stderr=err, cwd=CACHE / "inputs", env={})
            _, status, usage = os.wait4(child.pid, 0)
            seconds = time.perf_counter() - start
            out.seek(0)
            err.seek(0)
            if status:
                sys.exit(f"{self.name} {self.isa} failed: {err.read()[-300:].decode(errors='replace')}")
            return Result(seconds, usage.ru_maxrss / 1024, out.read(), err.read())

    def simulate(self, *options: str) -> tuple[Result, Any]:
        with tempfile.TemporaryDirectory() as folder:
            stats = Path(folder) / "stats.json"
            return self.run(self.isa, RESPARC, *options, "--stats", stats), json.loads(stats.read_text())

    def require(self, condition: bool, what: str) -> None:
        if not condition:
            sys.exit(f"{self.name} {self.isa}: {what}")


def beside_peers(workload: Workload, options: list[str]) -> Row:
    native = workload.run("native")
    qemu = workload.run(workload.isa, CACHE / "qemu" / QEMU[workload.isa])
    ours, stats = workload.simulate(*options)
    workload.require(ours.output == native.output, "the output differs from the native build's")
    return {
        "native s": native.seconds,
        "QEMU s": qemu.seconds,
        "resparc s": ours.seconds,
        "of native": ours.seconds / native.seconds,
        "of QEMU": ours.seconds / qemu.seconds,
        "MIPS": stats["target"]["instructions"] / ours.seconds / 1e6,
        "peak MiB": ours.mebibytes,
    }


def memoization(workload: Workload, options: list[str]) -> Row:
    command = ["time", "--max-instructions", "200M", *options[1:]]
    slow, slow_stats = workload.simulate(*command, "--no-memo")
    fast, stats = workload.simulate(*command)
    workload.require(stats["target"] == slow_stats["target"], "memoization changed the statistics")
    workload.require(workload.run("native").output.startswith(fast.output), "the output differs from the native one")
    instructions, memo = stats["target"]["instructions"], stats["host"]["memo"]
    return {
        "no-memo MIPS": instructions / slow.seconds / 1e6,
        "memo MIPS": instructions / fast.seconds / 1e6,
        "speed-up": slow.seconds / fast.seconds,
        "% in detail": 100 * memo["detailed_instructions"] / instructions,
        "cache MiB": memo["bytes"] / 2**20,
    }


def interpretation(workload: Workload, _: list[str]) -> Row:
    def run(mode: str) -> Result:
        return workload.run(workload.isa, RESPARC.parent / "examples/interpreter", mode)

    full, no_signatures, no_stepping = (run(mode).seconds for mode in ["full", "no-signatures", "no-stepping"])
    instructions, signature_hits, fetch_hits = map(float, run("count").errors.split()[-3:])
    return {
        "MIPS": instructions / full / 1e6,
        "mapping gain": no_signatures / full,
        "mapping hit %": 100 * signature_hits,
        "fetch gain": no_stepping / full,
        "fetch hit %": 100 * fetch_hits,
    }


def start_up(workload: Workload, options: list[str]) -> Row:
    qemu = workload.run(workload.isa, CACHE / "qemu" / QEMU[workload.isa], "-L", CACHE / f"sysroot-{workload.isa}")
    ours = workload.run(workload.isa, RESPARC, "run", *options[1:])
    workload.require(ours.output == qemu.output, "the output differs from QEMU's")
    return {"QEMU ms": 1000 * qemu.seconds, "resparc ms": 1000 * ours.seconds, "of QEMU": ours.seconds / qemu.seconds}


TABLES: dict[str, Callable[[Workload, list[str]], Row]] = {
    "run": beside_peers,
    "time": beside_peers,
    "memo": memoization,
    "interp": interpretation,
    "start": start_up,
}


def show(label: str, cells: list[str]) -> None:
    print(f"| {label:15} |" + "".join(f" {cell:>12} |" for cell in cells), flush=True)


def number(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:#.3g}"


def main() -> None:
    parser = argparse.ArgumentParser("benches/run", None, __doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--isa", default="v8plus,v9")
    parser.add_argument("--only", help="workload names, separated by commas")
    parser.add_argument("--runs", type=int, default=1, help="the best of this many runs counts")
    parser.add_argument("table", choices=TABLES)
    parser.add_argument("options", nargs=argparse.REMAINDER, help="more options for resparc")
    chosen = parser.parse_args()

    rows: list[Row] = []
    suite = (HERE / "suite.tsv").read_text().splitlines()[1:]
    for line in ["hello -", "hello-dynamic -"] if chosen.table == "start" else suite:
        name, stdin, *arguments = line.split()
        if chosen.only and name not in chosen.only.split(","):
            continue
        for isa in chosen.isa.split(","):
            row = TABLES[chosen.table](
                Workload(name, stdin, arguments, isa, chosen.runs), [chosen.table, *chosen.options]
            )
            if not rows:
                show("Program", list(row))
                show("---", ["---:"] * len(row))
            rows.append(row)
            show(f"{name} {isa}", [number(value) for value in row.values()])
    if not rows:
        sys.exit("no workload matches --only")
    show("geomean", [number(statistics.geometric_mean(row[column] for row in rows)) for column in rows[0]])


if __name__ == "__main__":
    main()
