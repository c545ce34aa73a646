"""Runs the tests of real packages under resparc and under QEMU, and lists those that only QEMU passes.

Each emulator runs in namespaces of its own. There binfmt_misc starts it for every SPARC program, the user has no
privileges, loopback is the only network, and the tests' processes are the only ones.
"""

import argparse
import fnmatch
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

HERE = Path(__file__).resolve().parent
CACHE = Path(os.environ["WORKLOAD_CACHE"])
BUILT = CACHE / "packages"
EMULATORS = {
    "resparc": Path(os.environ.get("RESPARC", HERE / "../../target/release/resparc")).resolve(),
    "QEMU": CACHE / "qemu/qemu-sparc64",
}
PYTHON_MODULES = """
    test_file test_fileio test_fcntl test_glob test_io test_mmap test_os test_pathlib test_posix test_shutil test_stat
    test_tempfile test_ioctl test_openpty test_pty test_fork1 test_popen test_resource test_subprocess test_time
    test_wait3 test_wait4 _test_eintr test_signal test_queue test_thread test_threading test_threading_local
    test_threadsignals test_epoll test_poll test_select test_selectors test_socket test_socketserver
""".split()
# How long a test may take, in seconds.
PATIENCE = 60

# For each test, "passed", "failed" or "skipped".
Outcomes = dict[str, str]


def left_out(package: str) -> list[str]:
    lines = (line.split() for line in (HERE / "left-out.txt").read_text().splitlines())
    return [words[1] for words in lines if words[:1] == [package]]


def run(command: list[str | Path], folder: Path, progress: Path | None = None) -> tuple[int, str]:
    """Runs a command until it ends, or has for too long added nothing to `progress`, or to its output."""
    with tempfile.NamedTemporaryFile() as output:
        child = subprocess.Popen(
            command, cwd=folder, stdin=subprocess.DEVNULL, stdout=output, stderr=output, start_new_session=True
        )
        started = time.time()
        while child.poll() is None and time.time() < max(started, os.stat(progress or output.name).st_mtime) + PATIENCE:
            time.sleep(0.02)
        if child.poll() is None:
            os.killpg(child.pid, signal.SIGKILL)
        text = Path(output.name).read_text(errors="replace")
    print(text, file=sys.stderr, flush=True)
    return child.wait(), text


def test_libuv(folder: Path, only: str) -> Outcomes:
    shutil.copytree(CACHE / "src/libuv1/test/fixtures", folder / "test/fixtures")
    runner = BUILT / "libuv/uv_run_tests_a"
    outcomes = {}
    for name in re.findall(r"^\w+", run([runner, "--list"], folder)[1], re.MULTILINE):
        if fnmatch.fnmatchcase(name, only) and not any(fnmatch.fnmatchcase(name, it) for it in left_out("libuv")):
            status, text = run([runner, name], folder)
            outcomes[name] = "skipped" if "# SKIP" in text else "failed" if status else "passed"
    return outcomes


def test_make(folder: Path, only: str) -> Outcomes:
    """A test is one of the suite's scripts, each of which runs several makefiles."""
    tests = Path(shutil.copytree(BUILT / "make/tests", folder / "tests"))
    scripts = sorted(str(path.relative_to(tests / "scripts")) for path in tests.glob("scripts/*/*"))
    outcomes = {}
    for name in fnmatch.filter(scripts, only):
        _, text = run(["perl", "-I.", "run_make_tests.pl", "-make", BUILT / "make/make", name], tests)
        verdict = re.search(rf"^{re.escape(name)} \.+ (ok|N/A)", text, re.MULTILINE)
        outcomes[name] = {"ok": "passed", "N/A": "skipped"}[verdict[1]] if verdict else "failed"
    return outcomes


def test_python(folder: Path, only: str) -> Outcomes:
    log = folder / "outcomes"
    log.touch()
    for module in fnmatch.filter(PYTHON_MODULES, only):
        work = Path(tempfile.mkdtemp(dir=folder))
        command: list[str | Path] = [BUILT / "python/root/bin/python3.11", HERE / "python_tests.py", module, log]
        size = -1
        while size != (size := log.stat().st_size) and run([*command, *left_out("python")], work, log)[0]:
            pass
    return {name: outcome for outcome, name in (line.split(maxsplit=1) for line in log.read_text().splitlines())}


SUITES: dict[str, Callable[[Path, str], Outcomes]] = {"libuv": test_libuv, "make": test_make, "python": test_python}


def in_namespaces(emulator: str, package: str, only: str) -> Outcomes:
    """Runs this script again, for one suite under one emulator. What the tests print goes to a log."""
    manual = (HERE / "../../docs/runners.md").read_text()
    rule = next(line for line in manual.splitlines() if line.startswith(":resparc-v9:")).rsplit(":", 2)[0]
    setup = """
        mount -t binfmt_misc none /proc/sys/fs/binfmt_misc
        printf %s "$0" >/proc/sys/fs/binfmt_misc/register
        ip link set lo up
        unshare --map-user=1000 --map-group=1000 "$@"
    """
    unshare = ["unshare", "--map-root-user", "--mount", "--net", "--ipc", "--pid", "--kill-child", "--mount-proc"]
    inner = [sys.executable, __file__, "--inside", "--only", only, package]
    environment = {
        "PATH": "/usr/sbin:/usr/bin:/sbin:/bin",
        "HOME": str(BUILT),
        "UV_TEST_TIMEOUT_MULTIPLIER": "3",
        "WORKLOAD_CACHE": str(CACHE),
    }
    with open(BUILT / f"{package}-{emulator}.log", "w") as log:
        command = [*unshare, "bash", "-ec", setup, f"{rule}:{EMULATORS[emulator]}:POF", *inner]
        finished = subprocess.run(command, env=environment, stdout=subprocess.PIPE, stderr=log)
    if finished.returncode:
        sys.exit(f"the tests of {package} could not be run under {emulator}; see {log.name}")
    outcomes: Outcomes = json.loads(finished.stdout)
    return outcomes


def outcomes_under_qemu(package: str, only: str) -> Outcomes:
    """QEMU's outcomes of a whole suite are kept with the build."""
    kept = BUILT / package / "outcomes-QEMU.json"
    if only != "*":
        return in_namespaces("QEMU", package, only)
    if not kept.exists():
        kept.write_text(json.dumps(in_namespaces("QEMU", package, only)))
    outcomes: Outcomes = json.loads(kept.read_text())
    return outcomes


def main() -> None:
    parser = argparse.ArgumentParser("tests/packages/run", description=__doc__)
    parser.add_argument("--only", default="*", help="a pattern for the names of tests, or of CPython's modules")
    parser.add_argument("--inside", action="store_true", help=argparse.SUPPRESS)
    parser.add_argument("package", nargs="?", choices=SUITES, help="all three by default")
    chosen = parser.parse_args()
    if chosen.inside:
        # A shell has its background jobs ignore these, and the tests would inherit that.
        for number in [signal.SIGINT, signal.SIGQUIT]:
            signal.signal(number, signal.SIG_DFL)
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            json.dump(SUITES[chosen.package](Path(folder), chosen.only), sys.stdout)
        return
    missed = []
    for package in [chosen.package] if chosen.package else SUITES:
        theirs, ours = outcomes_under_qemu(package, chosen.only), in_namespaces("resparc", package, chosen.only)
        if "passed" not in theirs.values():
            sys.exit(f"QEMU passes no test of {package}; see the logs in {BUILT}")
        for emulator, outcomes in [("QEMU", theirs), ("resparc", ours)]:
            counts = Counter(outcomes.values())
            print(
                f"{package} under {emulator}:",
                ", ".join(f"{counts[it]} {it}" for it in ["passed", "failed", "skipped"]),
            )
        lost = [name for name, outcome in theirs.items() if outcome == "passed" != ours.get(name)]
        missed += [f"{package} {name}: {ours.get(name, 'not run')}" for name in lost]
    if missed:
        sys.exit("\n".join([f"QEMU passes these, and resparc does not; the logs are in {BUILT}", *missed]))


if __name__ == "__main__":
    main()
