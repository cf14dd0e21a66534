"""Run a command, and write its wall-clock seconds, its CPU seconds and its largest process's megabytes.

measure.py RESULT COMMAND...
"""

import resource
import subprocess
import sys
import time
from pathlib import Path

if __name__ == "__main__":
    start = time.perf_counter()
    if status := subprocess.run(sys.argv[2:], check=False).returncode:
        sys.exit(status)
    seconds, usage = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    Path(sys.argv[1]).write_text(
        f"{seconds:.1f} {usage.ru_utime + usage.ru_stime:.1f} {megabytes:.0f}\n", encoding="utf-8"
    )
