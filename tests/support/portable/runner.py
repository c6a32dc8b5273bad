"""Runs the test functions of one file under MicroPython, which has no pytest."""

import sys


class Skipped(Exception):
    """This runtime cannot run the test."""


class Tests:
    def __init__(self, path, only):
        self._scope = {"__name__": "tests", "__file__": path}
        with open(path) as file:
            exec(compile(file.read(), path, "exec"), self._scope)
        self._left = sorted(n for n in self._scope if n.startswith("test_") and only in n)
        self._passed = self._failed = 0

    def run_next(self):
        """False once there is none."""
        if not self._left:
            return False
        name = self._left.pop(0)
        try:
            self._scope[name]()
            self._passed += 1
        except Skipped as reason:
            print("SKIPPED", name, reason)
        except Exception as error:
            self._failed += 1
            print("FAILED", name)
            sys.print_exception(error)
        return True

    def report(self):
        """Returns the exit status."""
        print("%d passed, %d failed" % (self._passed, self._failed))
        return 1 if self._failed or not self._passed else 0


if __name__ == "__main__":
    tests = Tests(*sys.argv[1:])
    while tests.run_next():
        pass
    sys.exit(tests.report())
