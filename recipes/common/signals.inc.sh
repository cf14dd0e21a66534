# shellcheck shell=bash
# Stopping a recipe with all its tools. Bash runs no trap while a command is in the foreground, so the process that the
# user started runs the script again as its child, and only waits for that or for a signal.
# All stay in the user's process group, so Ctrl-Z and a signal to the whole group still reach them.

# Print the id and the parent's id of each live process: from /proc on Linux, which may lack ps, and from ps elsewhere.
list_processes() {
  if [[ -r /proc/$$/stat ]]; then
    { cat /proc/[0-9]*/stat 2>/dev/null || true; } | awk '{ id = $1; sub(/.*\) /, "") } $1 != "Z" { print id, $2 }'
  else
    ps -A -o pid= -o ppid= -o stat= | awk '$3 !~ /^Z/ { print $1, $2 }'
  fi
}

# terminate_family ID...: send SIGTERM to these processes and their descendants, and give them ten seconds to clean up.
# shellcheck disable=SC2086 # lists of numbers
terminate_family() {
  local family=' ' found=$* tries
  while [[ -n $found ]]; do # a paused process can start no other unseen, and its children's ids stay theirs
    kill -s STOP $found
    family+="$found "
    found=$(list_processes | awk -v family="$family" 'index(family, " " $2 " ") && !index(family, " " $1 " ") { printf "%s ", $1 }')
  done
  kill -s TERM $family
  kill -s CONT $family
  for ((tries = 0; tries < 200; tries++)); do
    list_processes | awk -v family="$family" 'index(family, " " $1 " ") { alive = 1 } END { exit !alive }' || break
    sleep 0.05
  done
}

# stop_recipe SIGNAL: end the script and its tools, and then this process by that signal.
stop_recipe() {
  trap '' HUP INT QUIT TERM
  set +e
  # shellcheck disable=SC2046 # a number, or nothing
  terminate_family $(jobs -pr) 2>/dev/null
  trap - "$1"
  kill -s "$1" $$
  exit $((128 + $(kill -l "$1")))
} 2>/dev/null

# supervise ARGUMENT...: run the script with these arguments as a child, and exit as it does. In that child, return.
supervise() {
  if [[ ${SPEECHKIT_SUPERVISOR-} == "$PPID" ]]; then
    trap 'exit 129' HUP # with a trap, the script outlasts the tool that it is running
    trap 'exit 143' TERM
    return
  fi
  local signal status=0 tracing=+x
  # shellcheck disable=SC2064
  for signal in HUP INT QUIT TERM; do trap "stop_recipe $signal" "$signal"; done
  [[ $- != *x* ]] || tracing=-x
  SPEECHKIT_SUPERVISOR=$$ "$BASH" "$tracing" -- "$0" "$@" <&0 &
  wait $! || status=$?
  exit "$status"
}

# Exit if the process that the user started is gone, as after SIGKILL.
require_supervisor() { [[ ${SPEECHKIT_SUPERVISOR-} != "$PPID" ]] || kill -0 "$PPID" 2>/dev/null || exit 137; }
