"""Finding checkpoints in folders, and on a mock hub on this machine."""

import hashlib
import json
import os
import shutil
import subprocess
import sys
import threading
import tomllib
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from speechkit.features.pretrained import checkpoint
from speechkit.features.pretrained.checkpoint import find_checkpoint
from tests import toy
from tests.tiny_networks import save_tiny

pytestmark = pytest.mark.xdist_group("pretrained")

COMMIT = "ab" * 20
FIND = """
import logging, sys
from speechkit.features.pretrained.checkpoint import find_checkpoint
from speechkit.runtime.errors import InputError
logging.getLogger("speechkit").addHandler(logging.StreamHandler())
logging.getLogger("speechkit").setLevel(logging.INFO)
for name in sys.argv[1:]:
    try:
        print(find_checkpoint(*name.split("@")).revision)
    except InputError as fault:
        print(fault)
assert "torch" not in sys.modules
"""


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("networks")
    save_tiny(folder / "whole")
    save_tiny(folder / "shards", shard="40KB")
    return folder


def cut_short(path):
    path.write_bytes(path.read_bytes()[:-9])


def point_outside(path):
    path.write_text('{"weight_map": {"a": "../pytorch_model.bin"}}')


@pytest.mark.parametrize(
    ("file", "harm", "words"),
    [
        ("whole/config.json", Path.unlink, "has no config.json"),
        ("whole/config.json", cut_short, "config.json is damaged"),
        ("whole/config.json", lambda path: path.write_text('{"model_type": "whisper"}'), "kind 'whisper'"),
        ("whole/config.json", lambda path: path.write_text('{"model_type": "hubert"}'), "has no valid"),
        ("whole/preprocessor_config.json", Path.unlink, "has no preprocessor_config.json"),
        ("whole/model.safetensors", cut_short, "is cut short"),
        ("whole/model.safetensors", lambda path: path.write_text("version https"), "Git LFS pointer"),
        ("whole/model.safetensors", lambda path: path.rename("whole/pytorch_model.bin"), "only as a .bin"),
        ("shards/model-00002*", Path.unlink, "a part of its weights"),
        ("shards/*.index.json", point_outside, "does not list safetensors files"),
    ],
)
def test_a_faulty_folder_gets_one_line(tools, saved, file, harm, words):
    shutil.copytree(saved, ".", dirs_exist_ok=True)
    Path("wav.scp").write_text("a a.wav\n")
    harm(next(Path().glob(file)))
    assert words in tools.refuses("compute-embeddings", "--model", file.split("/")[0], "wav.scp", "x.h5")


@pytest.mark.parametrize("name", ["./nett", "/no/such/net", "a/b/c", "my net"])
def test_a_mistyped_path_is_not_taken_for_a_name(tools, saved, name):
    Path("wav.scp").write_text("a a.wav\n")
    assert "there is no folder" in tools.refuses("compute-embeddings", "--model", name, "wav.scp", "x.h5")


def test_a_folders_revision_follows_its_contents(saved, tmp_path):
    shutil.copytree(saved / "whole", tmp_path / "copy")
    save_tiny(tmp_path / "other", seed=1)
    first, copy, other = (
        find_checkpoint(str(path)).revision
        for path in (saved / "whole", tmp_path / "copy", tmp_path / "other")
    )
    assert first == copy != other


def test_a_missing_extra_gets_one_line(tools, monkeypatch):
    monkeypatch.setattr(checkpoint, "find_spec", lambda _: None)
    Path("wav.scp").write_text("a a.wav\n")
    assert "speechkit[pretrained]" in tools.refuses("compute-embeddings", "wav.scp", "x.h5")


def test_only_extras_bring_torch():
    project = tomllib.loads((toy.ROOT / "pyproject.toml").read_text())["project"]
    assert not [line for line in project["dependencies"] if line.startswith(checkpoint._PACKAGES)]


class MockHub(BaseHTTPRequestHandler):
    """Serves `server.repositories`, which has each one's files by name, and notes every request."""

    def do_GET(self):
        self.server.requests.append((self.command, self.path))
        parts = self.path.partition("?")[0].removeprefix("/api/models").split("/")[1:]
        name = "/".join(parts[:2])
        files, status, body = self.server.repositories.get(name), 200, b""
        if files is None:
            status = 500 if name == "mock/down" else 404
        elif self.path.startswith("/api/") and "tree" in parts:
            status = 404
        elif self.path.startswith("/api/"):
            listing = {"id": name, "sha": COMMIT, "siblings": [{"rfilename": file} for file in files]}
            body = json.dumps(listing).encode()
        elif (body := files[parts[-1]]) is None:
            status, body = 400, b""
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("X-Repo-Commit", COMMIT)
        self.send_header("ETag", f'"{hashlib.sha256(body).hexdigest()}"')
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    do_HEAD = do_GET

    def log_message(self, *arguments):
        pass


@pytest.fixture
def hub(saved, tmp_path):
    """The mock hub. Its `find` looks for checkpoints in a new process, and gives the lines that it prints."""
    whole, shards = (
        {path.name: path.read_bytes() for path in (saved / name).iterdir()} for name in ("whole", "shards")
    )
    server = ThreadingHTTPServer(("127.0.0.1", 0), MockHub)
    server.requests, server.repositories = [], {
        "mock/whole": whole | {"pytorch_model.bin": b"no", "modeling.py": b"no", "vocab.json": b"{}"},
        "mock/shards": shards,
        "mock/whisper": whole | {"config.json": b'{"model_type": "whisper"}'},
        "mock/pickle": {"config.json": whole["config.json"], "pytorch_model.bin": b"no"},
        "mock/broken": whole | {"model.safetensors": None},
    }  # fmt: skip
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(("HF_", "HUGGING"))
    }
    environment |= {"HF_ENDPOINT": f"http://127.0.0.1:{server.server_port}", "HF_HOME": str(tmp_path)}
    environment |= {"HF_HUB_DISABLE_XET": "1", "HF_HUB_DISABLE_TELEMETRY": "1", "no_proxy": "127.0.0.1"}

    def find(*names):
        command = [sys.executable, "-c", FIND, *names]
        done = subprocess.run(command, env=environment, cwd=toy.ROOT, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout.splitlines(), done.stderr.splitlines()

    server.find = find
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()


def test_a_download_says_its_size_takes_what_it_needs_and_happens_once(hub):
    revisions, notes = hub.find("mock/whole", "mock/shards")
    assert revisions == [COMMIT, COMMIT]
    assert [note.split(" to ")[0] for note in notes] == [
        "downloading mock/whole (1 MB)",
        "downloading mock/shards (1 MB)",
    ]
    fetched = {path.rpartition("/")[2] for _, path in hub.requests if path.startswith("/mock/whole")}
    assert fetched == {"config.json", "preprocessor_config.json", "vocab.json", "model.safetensors"}
    hub.requests.clear()
    assert hub.find("mock/whole", "mock/shards", f"mock/whole@{COMMIT}") == ([COMMIT] * 3, [])
    assert not hub.requests


def test_each_fault_on_the_hub_gets_one_line(hub):
    faults = {
        "mock/typo": "neither a folder here nor a network that the hub offers",
        "mock/down": "could not download the network mock/down",
        "mock/whisper": "of the kind 'whisper'",
        "mock/pickle": "only as a .bin file",
        "mock/broken": "could not download the network mock/broken",
    }
    lines, notes = hub.find(*faults)
    for line, words in zip(lines, faults.values(), strict=True):
        assert words in line
    assert [note.split(" (")[0] for note in notes] == ["downloading mock/broken"]
    weights = {path.split("/")[2] for _, path in hub.requests if path.endswith((".bin", ".safetensors"))}
    assert weights == {"broken"}
    hub.repositories["mock/broken"] = hub.repositories["mock/whole"]
    assert hub.find("mock/broken")[0] == [COMMIT]
