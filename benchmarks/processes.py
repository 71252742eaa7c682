"""Time and memory of whole processes."""

import compileall
import os
import subprocess
import sys
import time
from pathlib import Path

import pvfast

# A child's own high-water mark. The one that `wait4` gives starts from the parent's.
_PEAK = """
import atexit
atexit.register(lambda: print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]))
"""
COMMAND = "from pvfast.cli import main; main()"

compileall.compile_dir(Path(pvfast.__file__).parent, quiet=1)  # As pip leaves it.


def run(code, *arguments, **variables):
    """Return the seconds and the peak megabytes of a new process."""
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", _PEAK + code, *map(str, arguments)],
        env=os.environ | variables,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return time.perf_counter() - start, int(done.stdout.split()[-1]) / 1000


def command(*arguments, **variables):
    return run(COMMAND, *arguments, **variables)
