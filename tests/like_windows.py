"""As a program, this is `speechkit` without what Windows lacks, and with what Windows forbids.

It runs on Linux, so it finds our own use of POSIX, and says nothing of the libraries' builds for Windows.
"""

import errno
import os
import re
import runpy
import signal
import sys
import warnings
from contextlib import suppress

MISSING = {
    os: "chown fchmod fchown fork getegid geteuid getgid getpgid getuid killpg lockf mkfifo nice pathconf "
    "posix_fadvise pread preadv pwrite sched_getaffinity setsid statvfs sysconf uname O_DIRECTORY O_NOFOLLOW "
    "O_NONBLOCK",
    signal: "SIGALRM SIGCHLD SIGCONT SIGHUP SIGKILL SIGPIPE SIGQUIT SIGSTOP SIGUSR1 alarm pthread_kill "
    "pthread_sigmask setitimer",
}
MISSING_MODULES = ("fcntl", "grp", "pty", "pwd", "resource", "termios")
FORBIDDEN_NAME = re.compile(r'[<>:"|?*\x00-\x1f]|[. ]$|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)', re.IGNORECASE)


def is_ours(frame):
    return frame.f_globals.get("__name__", "").startswith("speechkit")


def hide(module, names):
    """Takes the names from speechkit alone, since the libraries here were built for Linux."""
    hidden = {name: vars(module).pop(name) for name in names.split() if name in vars(module)}

    def lookup(name):
        if name not in hidden or is_ours(sys._getframe(1)):
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
        return hidden[name]

    module.__getattr__ = lookup


def refuse_if_open(path):
    path = os.path.realpath(path)
    for descriptor in os.listdir("/proc/self/fd"):  # noqa: PTH208
        target = ""
        with suppress(OSError):
            target = os.readlink(f"/proc/self/fd/{descriptor}")  # noqa: PTH115
        if f"{target}/".startswith(f"{path}/") and os.path.isfile(target):  # noqa: PTH113
            raise PermissionError(errno.EACCES, "Windows refuses while it is open", path)


def audit(event, details):
    if event in ("os.remove", "shutil.rmtree"):
        refuse_if_open(details[0])
    elif event == "os.rename":
        refuse_if_open(details[0])
        refuse_if_open(details[1])
    elif event == "open" and not isinstance(details[0], int) and details[2] & os.O_CREAT:
        if FORBIDDEN_NAME.search(os.fsdecode(details[0]).rpartition("/")[2]):
            raise OSError(errno.EINVAL, "Windows forbids the name", details[0])
    elif event == "os.kill" and is_ours(sys._getframe(1)):
        raise SystemExit("on Windows, os.kill ends a process or sends it Ctrl-C")


def main():
    for module, names in MISSING.items():
        hide(module, names)
    importer = __builtins__.__import__

    def importing(name, *arguments, **named):
        if name in MISSING_MODULES and is_ours(sys._getframe(1)):
            raise ModuleNotFoundError(name)
        return importer(name, *arguments, **named)

    __builtins__.__import__ = importing
    sys.addaudithook(audit)
    sys.stdin.reconfigure(encoding="cp1252")
    sys.stdout.reconfigure(encoding="cp1252", newline="\r\n")
    warnings.filterwarnings("error", category=EncodingWarning, module="speechkit")
    runpy.run_module("speechkit", run_name="__main__")


COMMAND = [sys.executable, "-X", "warn_default_encoding", "-P", __file__]

if __name__ == "__main__":
    main()
