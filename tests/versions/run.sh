#!/usr/bin/env bash
# Runs tests that touch every dependency, in a new environment that is installed from wheels alone.
# Usage: tests/versions/run.sh lowest|newest PYTHON [PYTEST_ARGUMENT...]    It needs uv.
set -euo pipefail
cd "$(dirname "$0")/../.."
case ${1-} in
  lowest) pins=(--constraint tests/versions/lowest.txt) ;;
  newest) pins=() ;;
  *) echo "usage: $0 lowest|newest PYTHON [PYTEST_ARGUMENT...]" >&2 && exit 2 ;;
esac
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT

uv venv --quiet --python "$2" "$folder"
uv pip install --quiet --python "$folder" --only-binary :all: ${pins[@]+"${pins[@]}"} \
  --requirements pyproject.toml --extra cluster pytest pytest-xdist hypothesis
uv pip install --quiet --python "$folder" --no-deps --editable .
uv pip freeze --quiet --python "$folder"
shift 2
(($#)) || set -- tests/versions tests/released tests/cli/test_command.py tests/io/audio tests/language/test_english_lexicon.py \
  tests/reports/test_plot_archive.py tests/runtime/test_{cluster,parallel,stopping}.py tests/scoring/test_edits.py
OPENBLAS_NUM_THREADS=1 "$folder/bin/python" -m pytest -q --disable-warnings "$@"
