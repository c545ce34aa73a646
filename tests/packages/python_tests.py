"""Runs CPython's tests of one module, in the guest: `python_tests.py MODULE LOG [PATTERN...]`.

It skips each test that a pattern matches or the log names. So if a test hangs or crashes, the next run goes on after it.
"""

import fnmatch
import importlib
import sys
import unittest
from collections.abc import Iterator
from pathlib import Path


class Logged(unittest.TestResult):
    """Logs a test as failed when it starts, and again if it passes or is skipped."""

    def note(self, test: unittest.TestCase, outcome: str) -> None:
        with open(sys.argv[2], "a") as log:
            print(outcome, test.id(), file=log)

    def startTest(self, test: unittest.TestCase) -> None:
        super().startTest(test)
        self.note(test, "failed")

    def addSuccess(self, test: unittest.TestCase) -> None:
        super().addSuccess(test)
        self.note(test, "passed")

    def addSkip(self, test: unittest.TestCase, reason: str) -> None:
        super().addSkip(test, reason)
        self.note(test, "skipped")


def flatten(suite: unittest.TestSuite) -> Iterator[unittest.TestCase]:
    for test in suite:
        yield from flatten(test) if isinstance(test, unittest.TestSuite) else [test]


def main() -> None:
    module, log, *patterns = sys.argv[1:]
    # The tests would resolve "localhost", and use every resource that they can ask for.
    setattr(importlib.import_module("test.support.socket_helper"), "HOST", "127.0.0.1")
    setattr(importlib.import_module("test.support"), "use_resources", ["subprocess"])
    done = {line.split(maxsplit=1)[1] for line in Path(log).read_text().splitlines()}
    tests = flatten(unittest.defaultTestLoader.loadTestsFromName(f"test.{module}"))
    wanted = [t for t in tests if t.id() not in done and not any(fnmatch.fnmatchcase(t.id(), p) for p in patterns)]
    result = unittest.TestSuite(wanted).run(Logged())
    for test, traceback in result.errors + result.failures:
        print(f"FAILED: {test}\n{traceback}")


if __name__ == "__main__":
    main()
