# shellcheck shell=bash disable=SC2154 # common.sh lists the variables that a recipe has
# Aligning the corpora whose boundaries people marked, and scoring against those marks.

python=${SPEECHKIT_PYTHON:-$root/.venv/bin/python}
timit_map=$root/conf/timit_to_cmudict.map

# Fill $out as lay_out.py describes.
lay_out() {
  local most=1000000 cmudict=${lexicon:-${corpus%/*}/cmudict/cmudict.dict} english=()
  if $quick; then most=30; fi
  if [[ $public == timit ]]; then
    [[ -f $cmudict ]] || die "there is no file $cmudict; name CMUdict with --lexicon"
    english=("$cmudict" "$timit_map")
  fi
  "$python" "$recipe/lay_out.py" "$public" "$corpus" "$out" "$most" ${english[@]+"${english[@]}"}
}

# count_cpu FILE COMMAND...: run the command, and write its user and system CPU seconds to the file.
count_cpu() {
  local TIMEFORMAT='%U %S'
  { time "${@:2}" 2>&3; } 3>&2 2>"$1"
}

# score_boundaries EXPERIMENT SYSTEM CONDITION MARKED ALIGNED: add compare-alignments' totals to the results.
# Its tables, its messages and its plot go to $out/EXPERIMENT.SYSTEM.CONDITION.{txt,log,png}.
score_boundaries() {
  local stem=$out/$1.$2.$3 map=()
  [[ $public != timit ]] || map=(--phone-map "$timit_map")
  compare-alignments ${map[@]+"${map[@]}"} --corpus "$label" --experiment "$1" --system "$2" --condition "$3" \
    --write-results "$(next_row).result" --write-plot "$stem.png" "$4" "$5" >"$stem.txt" 2>"$stem.log" || die "$(<"$stem.log")"
  grep warning: "$stem.log" >&2 || true
}

# record_cpu SYSTEM CONDITION FILE: add what count_cpu wrote to the results.
record_cpu() { record cost "$1" "$2" cpu_seconds "$(tr , . <"$3" | LC_ALL=C awk '{ printf "%.1f", $1 + $2 }')"; }

# score_run SYSTEM CONDITION ALIGNED SECONDS: score both halves, and record the CPU time in the file SECONDS.
score_run() {
  local part
  for part in dev test; do score_boundaries "$part" "$1" "$2" "$data/$part" "$3"; done
  record_cpu "$1" "$2" "$4"
}

# align_marked SYSTEM CONDITION RECORDINGS [OPTION...]: align into $out/aligned, and score that.
align_marked() {
  count_cpu "$out/seconds" align-corpus "${@:4}" "$3" "$out/aligned"
  score_run "$1" "$2" "$out/aligned" "$out/seconds"
}

# copy_files FROM TO SUFFIX...: for each `speaker/key` on standard input, copy the files that have these suffixes.
copy_files() {
  local name suffix
  while read -r name; do
    mkdir -p "$2/${name%/*}"
    for suffix in "${@:3}"; do cp "$1/$name.$suffix" "$2/$name.$suffix"; done
  done
}

# draw_ten PART N: print `speaker/key` for ten files, evenly spread over that half. Draws with another N share none.
draw_ten() {
  local names=("$data/$1"/*/*.TextGrid) place name
  for place in {0..9}; do
    name=${names[place * ${#names[@]} / 10 + $2]#"$data/$1/"}
    echo "${name%.TextGrid}"
  done
}
