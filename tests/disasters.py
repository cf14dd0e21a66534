"""Kills writers, fills their disk and damages what readers read, and prints what came of it as JSON.

It runs as a program of its own, since a small process with no threads is quick and safe to fork.
"""

import contextlib
import gc
import json
import os
import random
import resource
import shutil
import signal
import subprocess
import sys
import tempfile
import traceback
from collections import Counter
from pathlib import Path

import numpy as np

from speechkit.cli.main import run
from speechkit.io.archive import pipe
from speechkit.io.archive.access import create_archive, open_archive
from speechkit.io.archive.entries import Entry, Header
from speechkit.io.atomic import staged_folder
from speechkit.io.text.files import read_lines, write_text
from speechkit.runtime.errors import InputError

HEADER = Header("features", {"note": "text"})
ENTRIES = [Entry(f"u{n}", np.full((100, 13), n, "f4")) for n in range(3)]
TABLES = ("segments", "text", "wav.scp")
FORMS = {".ark": "ark:", ".scp": "scp:", ".htk": "htk:", ".mfc": "htk:"}
TARGETS = {  # everything is written in the folder `out`
    "hdf5": "out/a.h5",
    "pipe": "-",
    "redirection": "-",
    "text": "ark,t:out/a.txt",
    "new folder": "out/data",
    "old folder": "out/data",
    "ark": "ark:out/a.ark",
    "ark,scp": "ark,scp:out/a.ark,out/a.scp",
    "htk": "htk:out/htk",
}


def suffer():
    """Run this program. Gives its report on each writer, and on each form of archive that it damaged."""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run([sys.executable, __file__], capture_output=True, env=environment)
    assert done.returncode == 0, done.stderr.decode()
    return json.loads(done.stdout)


def forked(work, *, redirect=False):
    """Gives the exit code and standard error. Standard output goes to out/stream, through a pipe or not."""
    (data, data_end), (said, said_end) = os.pipe(), os.pipe()
    if (child := os.fork()) == 0:
        try:
            os.dup2(os.open("out/stream", os.O_WRONLY | os.O_CREAT) if redirect else data_end, 1)
            os.dup2(said_end, 2)
            resource.setrlimit(resource.RLIMIT_CPU, (2, 2))
            os._exit(work() or 0)
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(70)
    os.close(data_end)
    os.close(said_end)
    with os.fdopen(data, "rb") as stream, os.fdopen(said) as messages:
        if content := stream.read():
            Path("out/stream").write_bytes(content)
        return messages.read(), os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def write(writer, entries):
    if "folder" in writer:
        with staged_folder(TARGETS[writer]) as folder:
            for name in TABLES:
                with write_text(folder / name) as table:
                    table.writelines(f"{entry.key} a 0 {len(entry.array)}\n" for entry in entries)
    else:
        with create_archive(TARGETS[writer], HEADER) as put:
            for entry in entries:
                put(entry)


def files():
    found = (path for path in Path("out").rglob("*") if path.is_file() and "/." not in str(path))
    return {str(path): path.read_bytes() for path in found}


def restore(content):
    """Temporary files stay, for the next writer to clear away."""
    for path in Path("out").glob("[!.]*"):
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    for name, data in content.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_bytes(data)


def opens(writer, name):
    try:
        if "folder" in writer or writer == "text":
            list(read_lines(name))
        else:
            with open_archive(FORMS.get(Path(name).suffix, "") + name) as archive:
                list(archive)
    except InputError:
        return False
    return True


def verdict(writer, old, new):
    found = files()
    if found in (old, new):
        return "new" if found == new else "old"
    if writer == "ark,scp" and list(found) == ["out/a.ark"]:
        return "no index" if found["out/a.ark"] in (old["out/a.ark"], new["out/a.ark"]) else "broken"
    return "broken" if any(opens(writer, name) for name in found) else "refused"


def killed_at(moment, work):
    """A moment is a call from Python into C. With none, this reports the name of each one."""
    calls = []

    def watch(frame, event, function):
        if event == "c_call":
            if len(calls) == moment:
                os.kill(os.getpid(), signal.SIGKILL)
            calls.append(function.__name__)

    sys.setprofile(watch)
    work()
    sys.setprofile(None)
    os.write(2, json.dumps(calls).encode())


def kill_and_fill(writer):
    pipe._BATCH_BYTES = 1
    shutil.COPY_BUFSIZE = 4096
    redirect = writer == "redirection"
    with create_archive("in.h5", HEADER) as put:  # also warms what each child would otherwise import
        for entry in ENTRIES:
            put(entry)
    old = {}
    if TARGETS[writer] != "-" and writer != "new folder":
        write(writer, [Entry(entry.key, entry.array[:50]) for entry in ENTRIES])
        old = files()

    def attempt(work):
        restore(old)
        return forked(work, redirect=redirect)

    def kill(moment):
        return attempt(lambda: killed_at(moment, lambda: write(writer, ENTRIES)))

    calls = json.loads(kill(None)[0])
    new, rng, kills = files(), random.Random(0), Counter()
    # Few moments change what is on the disk, so those and the next ones come first.
    moments = []
    for names, most in ((("replace", "rename", "unlink"), 30), (("write", "pwrite", "flush"), 40)):
        changes = [
            moment + after for moment, name in enumerate(calls[:-1]) if name in names for after in (0, 1)
        ]
        moments += rng.sample(changes, min(most, len(changes)))
    for moment in moments + rng.sample(range(len(calls)), 100 - len(moments)):
        said, code = kill(moment)
        kills[verdict(writer, old, new) if code == -signal.SIGKILL else f"not killed: {said[-500:]}"] += 1
    forked(lambda: write(writer, ENTRIES), redirect=redirect)
    report = {"kills": kills, "again": files() == new, "litter": litter(), "full": []}

    command = ["copy-archive", "in.h5", TARGETS[writer]]
    if "folder" in writer:
        Path("data").mkdir()
        Path("data/wav.scp").write_text("".join(f"u{n} /u{n}.wav\n" for n in range(50)))
        command = ["subset-data", "data", TARGETS[writer]]
    __import__(f"speechkit.cli.tools.{command[0].replace('-', '_')}")

    def cramped(room):
        if writer == "pipe":
            command[-1] = "/dev/full"
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
        return run(command)

    assert attempt(lambda: run(command))[1] == 0
    size = max(map(len, files().values()))
    for room in (0, size - 1, *rng.sample(range(size), 3)):
        said, code = attempt(lambda room=room: cramped(room))
        intact = {name: data for name, data in files().items() if data} == old
        report["full"].append({"said": said, "code": code, "intact": intact, "litter": litter()})
    return report


def litter():
    return [str(path) for path in (*Path("out").rglob(".*"), *Path("tmp").iterdir())]


def damage(form):
    """Read an archive after each of many random injuries, with a cap on memory and processor time."""
    pipe._BATCH_BYTES = 1
    header = Header("features", {"note": "text", "shift": 0.01}, {"names": np.array(["a", "b"], object)})
    entries = [Entry(f"u{n}", np.ones((2, 3), "f4"), {"words": "a b"}) for n in range(2)]

    def make():
        with create_archive("out/stream" if form == "file" else "-", header) as put:
            for entry in entries:
                put(entry)

    forked(make)
    whole, rng, outcomes = Path("out/stream").read_bytes(), random.Random(0), Counter()
    used = [place for place in range(len(whole)) if any(whole[max(0, place - 7) : place + 1])]

    def read():
        try:
            with open_archive("damaged") as archive:
                list(archive)
        except InputError as fault:
            assert str(fault).startswith("damaged") and "; " in str(fault), fault
            return 1
        finally:
            assert resource.getrusage(resource.RUSAGE_SELF).ru_maxrss < 500 << (
                20 if sys.platform == "darwin" else 10
            )
        return 0

    for _ in range(50):
        data, place = bytearray(whole), rng.choice(used)
        injury, length = (
            rng.choice(["flip", "zero", "fill", "random", "drop", "cut"]),
            rng.choice([1, 4, 8, 64]),
        )
        data[place : None if injury == "cut" else place + (1 if injury == "flip" else length)] = {
            "flip": bytes([data[place] ^ 1 << rng.randrange(8)]),
            "zero": bytes(length),
            "fill": b"\xff" * length,
            "random": rng.randbytes(length),
        }.get(injury, b"")
        Path("damaged").write_bytes(data)
        said, code = forked(read)
        if code == 1 or (code == 0 and injury != "cut"):
            outcomes["refused" if code else "read"] += 1
        else:
            outcomes[f"{injury} {length} at {place}: exit {code} {said[-300:]}"] += 1
    return outcomes


def in_a_new_folder(trial, name):
    memory = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None  # a disk takes twice as long
    with tempfile.TemporaryDirectory(dir=memory) as folder, contextlib.chdir(folder):
        Path("out").mkdir()
        Path("tmp").mkdir()
        tempfile.tempdir = str(Path("tmp").resolve())
        try:
            return trial(name)
        finally:
            tempfile.tempdir = None


if __name__ == "__main__":
    gc.disable()
    writers = {name: in_a_new_folder(kill_and_fill, name) for name in TARGETS}
    readers = {name: in_a_new_folder(damage, name) for name in ("file", "pipe")}
    json.dump({"writers": writers, "readers": readers}, sys.stdout)
