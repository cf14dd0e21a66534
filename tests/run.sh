#!/usr/bin/env bash
# Sets up .venv, runs the linters, then the tests. Arguments go to pytest, as in `tests/run.sh -m "not slow"`.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
if [[ -n ${SPEECHKIT_CORPORA:-} && $SPEECHKIT_CORPORA != /* ]]; then
  export SPEECHKIT_CORPORA=$PWD/$SPEECHKIT_CORPORA
fi
cd "$root"

# shellcheck source=bin/environment.sh
source bin/environment.sh
ensure_environment "$root" test
PATH=$root/.venv/bin:$PATH

ruff check .
ruff format --check .
mypy
lint-imports
shellcheck --external-sources .ci/run bin/speechkit bin/*.sh tests/*.sh tests/*/*.sh recipes/*.sh recipes/*/*.sh
# The slow tests are in two groups of about equal length, which start first.
OPENBLAS_NUM_THREADS=1 pytest --numprocesses auto --maxprocesses 4 --dist loadgroup "$@"
