"""Prints a table of speeds on the LEON3 board, beside qemu-system-sparc. Every run's output is checked against QEMU's."""

import argparse
import json
import math
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
RESPARC = ROOT / "target/release/resparc"
PROGRAMS = ROOT / "tests/board/programs"
COMPILER = """sparc64-linux-gnu-gcc -m32 -mcpu=leon3 -mno-v8plus -msoft-float -O2 -ffreestanding -fno-pic -fno-pie
    -fno-stack-protector -fno-asynchronous-unwind-tables -fno-tree-loop-distribute-patterns -mno-relax -nostdlib
    -static -no-pie -Wl,-N,--build-id=none,-z,noexecstack,--no-warn-rwx-segments -DRUNS=1""".split()
# QEMU is many times slower where variables share a page with code. Only one program is to show that.
DATA_APART = "-Wl,--section-start=.data=0x40040000,--section-start=.bss=0x40050000"
QEMU = "qemu-system-sparc -M leon3_generic -m 64M -no-reboot -display none -monitor none -serial stdio -kernel".split()

# The definitions that make each program of programs/board.c.
WORKLOADS = {
    "bigcode": ['KERNEL="bigcode.c"', "ROUNDS=20000"],
    "crc": ['KERNEL="crc.c"', "ROUNDS=30000"],
    "filter": ['KERNEL="filter.c"', "ROUNDS=25000"],
    "matmul": ['KERNEL="matmul.c"', "ROUNDS=25000"],
    "recurse": ['KERNEL="recurse.c"', "ROUNDS=10000"],
    "sort": ['KERNEL="sort.c"', "ROUNDS=20000"],
    "sort, with a 1 kHz timer": ['KERNEL="sort.c"', "ROUNDS=20000", "HERTZ=1000"],
    "data beside code": ["WORK=beside_code", "ROUNDS=1000"],
    "polled UART": ["WORK=polled_uart", "ROUNDS=20000"],
}


def fastest(command: list[str | Path], runs: int) -> tuple[float, bytes]:
    """The seconds of the fastest run, and its output without the count of cycles in the last line."""
    best = math.inf
    for _ in range(runs):
        with tempfile.TemporaryFile() as out:
            start = time.perf_counter()
            subprocess.run(command, stdin=subprocess.DEVNULL, stdout=out, stderr=subprocess.DEVNULL, check=True)
            best = min(best, time.perf_counter() - start)
            out.seek(0)
            output = out.read()
    return best, output[:-18] + output[-10:]


def measure(name: str, folder: Path, runs: int) -> list[float]:
    program, stats = folder / "program.elf", folder / "stats.json"
    sources = [PROGRAMS / "start.S", PROGRAMS / "main.c", ROOT / "benches/programs/board.c"]
    definitions = [f"-D{definition}" for definition in WORKLOADS[name]]
    subprocess.run(
        [*COMPILER, DATA_APART, *definitions, "-I", PROGRAMS, "-T", PROGRAMS / "link.ld", *sources, "-o", program],
        check=True,
    )
    qemu, expected = fastest([*QEMU, program], runs)
    row = []
    for command in ["run", "time"]:
        seconds, output = fastest([RESPARC, command, "--board", "leon3", "--stats", stats, program], runs)
        if output != expected:
            sys.exit(f"{name}: the output of `{command}` differs from QEMU's")
        row += [json.loads(stats.read_text())["target"]["instructions"] / seconds / 1e6, seconds / qemu]
    return [qemu, *row]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=3, help="take the fastest of so many runs")
    parser.add_argument("--only", help="measure the programs whose names have this text")
    arguments = parser.parse_args()
    print("| Program | QEMU, s | `run`, MIPS | of QEMU's time | `time`, MIPS | of QEMU's time |")
    print("|---|---:|---:|---:|---:|---:|")
    with tempfile.TemporaryDirectory() as folder:
        for name in (name for name in WORKLOADS if (arguments.only or "") in name):
            qemu, run_mips, run, time_mips, timed = measure(name, Path(folder), arguments.runs)
            print(f"| {name} | {qemu:.2f} | {run_mips:.0f} | {run:.2f} | {time_mips:.0f} | {timed:.2f} |", flush=True)


if __name__ == "__main__":
    main()
