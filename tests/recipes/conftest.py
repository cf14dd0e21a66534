import csv
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


class Recipes:
    root = ROOT

    def attempt(self, script, *arguments):
        command = [ROOT / "recipes" / script, *map(str, arguments)]
        return subprocess.run(command, capture_output=True, text=True, check=False)

    def __call__(self, script, *arguments):
        done = self.attempt(script, *arguments)
        assert done.returncode == 0, done.stderr[-3000:]
        return done

    def rows(self, work):
        with Path(work, "results.tsv").open(newline="") as file:
            return list(csv.DictReader(file, delimiter="\t"))

    def wers(self, work, experiment="test", condition="all"):
        chosen = [
            row for row in self.rows(work) if (row["experiment"], row["condition"]) == (experiment, condition)
        ]
        assert all(row["metric"] == "wer" for row in chosen)
        assert all(float(row["low"]) <= float(row["value"]) <= float(row["high"]) for row in chosen)
        return {row["system"]: float(row["value"]) for row in chosen}


@pytest.fixture
def recipes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Recipes()
