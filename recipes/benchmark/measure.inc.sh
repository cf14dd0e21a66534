# shellcheck shell=bash disable=SC2154
# Wall-clock time and peak memory of commands, whichever toolkit they belong to.

# Print the kilobytes resident in all the programs that this script has started, until $out/running is gone.
watch_memory() {
  local samples=0
  while [[ -f $out/running ]] && kill -0 $$ 2>/dev/null; do
    if ((++samples < 3)); then sleep 0.2; else sleep 0.5; fi
    ps -A -o pid= -o ppid= -o rss= -o comm= | awk -v top=$$ '
      { parent[$1] = $2; if ($4 !~ /(^|\/)(bash|ps|awk)$/) resident[$1] = $3 }
      END {
        for (pid in resident) {
          for (p = pid; p > 1 && p != top; p = parent[p]) continue
          if (p == top) sum += resident[pid]
        }
        print sum + 0
      }'
  done
}

# measure STEP COMMAND...: run the command, and add a line "step, seconds, kilobytes" to $out/measures.
measure() {
  local TIMEFORMAT=%R watcher
  : >"$out/running"
  watch_memory >"$out/kilobytes" &
  watcher=$!
  (time "${@:2}" 2>&3) 3>&2 2>"$out/seconds"
  rm "$out/running"
  wait "$watcher"
  printf '%s\t%s\t%s\n' "$1" "$(tr , . <"$out/seconds")" "$(sort -n "$out/kilobytes" | tail -n 1)" >>"$out/measures"
}

# record_measures SYSTEM FILE [EXPERIMENT]: add each step's seconds and peak to the results, and their "total".
record_measures() {
  local step seconds megabytes
  awk -F '\t' '
    function add(step) { seconds[step] += $2; if ($3 > peak[step]) peak[step] = $3 }
    !($1 in seconds) { order[++steps] = $1 }
    { add($1); add("total") }
    END {
      order[++steps] = "total"
      for (i = 1; i <= steps; i++) printf "%s %.2f %.0f\n", order[i], seconds[order[i]], peak[order[i]] / 1024
    }' "$2" >"$out/steps"
  while read -r step seconds megabytes; do
    record "${3:-speed}" "$1" "$step" seconds "$seconds"
    record "${3:-speed}" "$1" "$step" peak_mb "$megabytes"
  done <"$out/steps"
}
