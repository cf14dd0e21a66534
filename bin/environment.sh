# shellcheck shell=bash
# Sourced by the launcher and by tests/run.sh: keeps a checkout's .venv in step with its pyproject.toml.

find_python() {
  local candidate
  for candidate in ${PYTHON:-python3 python3.14 python3.13 python3.12 python3.11 python}; do
    if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
      echo "$candidate"
      return
    fi
  done
  echo "speechkit: error: found no Python 3.11 or later; install one, or name it in \$PYTHON" >&2
  return 1
}

# ensure_environment ROOT [EXTRA]
ensure_environment() {
  local root=$1 extra=${2:-} wanted
  local stamp=$root/.venv/installed${extra:+-$extra} lock=$root/.venv.lock
  wanted=$root$'\n'$(<"$root/pyproject.toml")
  is_current() { [[ -x $root/.venv/bin/python && -f $stamp && $(<"$stamp") == "$wanted" ]]; }
  is_current && return
  (
    # The tools of a pipe all start at once: one installs, and the others wait for it.
    until mkdir "$lock" 2>/dev/null; do
      if [[ ! -w $root ]]; then
        echo "speechkit: error: cannot create $root/.venv; use pip install instead" >&2
        exit 1
      fi
      sleep 1
      if ! kill -0 "$(cat "$lock/owner" 2>/dev/null)" 2>/dev/null; then rm -rf "$lock"; fi
    done
    trap 'rm -rf "$lock"' EXIT
    echo $$ >"$lock/owner"
    is_current && exit
    echo "speechkit: installing into $root/.venv (only needed once)" >&2
    if [[ ! -x $root/.venv/bin/python || ! -x $root/.venv/bin/pip ]]; then
      python=$(find_python) || exit
      "$python" -m venv --clear "$root/.venv" || exit
    fi
    "$root/.venv/bin/python" -m pip install --quiet --disable-pip-version-check \
      --editable "$root${extra:+[$extra]}" || exit
    # pip leaves an editable package without bytecode, which Python may be told not to write as it runs.
    "$root/.venv/bin/python" -m compileall -qq "$root/speechkit" || true
    "$root/.venv/bin/python" -P -m speechkit recipe --help >/dev/null || true # keeps every tool's help
    echo "$wanted" | tee "$root/.venv/installed" >"$stamp"
  ) </dev/null >&2
}
