#!/usr/bin/env bash
# Time and memory of transcribe, beside the transformers pipeline, and of train-recogniser. Run it on an idle machine.
# shellcheck source=recipes/common.sh
source "$(dirname "$0")/../common.sh"
start --importers an4 -- "$@"
python=${SPEECHKIT_PYTHON:-$root/.venv/bin/python}

stage data prepare_data --quick-train 6 --quick-test 3

# The test set as one recording, and as one that repeats it for an hour.
long_recordings() {
  "$python" "$recipe/join_audio.py" "$data/test" 0 "$out/joined"
  "$python" "$recipe/join_audio.py" "$data/test" "$($quick && echo 60 || echo 3600)" "$out/hour"
  ln -s "$data/test" "$out/short"
}
stage recordings long_recordings

# measure SYSTEM CONDITION COMMAND...: record the command's wall-clock and CPU seconds, and its peak memory.
measure() {
  local seconds cpu megabytes
  "$python" "$recipe/measure.py" "$out/measured" "${@:3}"
  read -r seconds cpu megabytes <"$out/measured"
  record time "$1" "$2" seconds "$seconds"
  record cpu "$1" "$2" cpu-seconds "$cpu"
  record memory "$1" "$2" megabytes "$megabytes"
}

# `speechkit` is a shell function after pip, which no other program can start.
ours=("$python" -P -m speechkit)

# side_by_side CONDITION: both programs on the same cores, start-up included.
side_by_side() {
  local audio=$work/recordings/$1
  measure transformers "$1" "$python" "$recipe/run_transformers.py" "$audio" "$out/transformers.txt"
  measure transcribe "$1" "${ours[@]}" transcribe "$audio" "$out/transcribe.txt"
  score "$audio" transformers words transformers "$1"
  score "$audio" transcribe words transcribe "$1"
}

# The first runs download the network, compile our kernels and fill the disk's cache.
warm_up() {
  subset-data --num-utterances 1 "$data/test" "$out/one"
  transcribe "$out/one" "$out/transcribe.txt"
  "$python" "$recipe/run_transformers.py" "$out/one" "$out/transformers.txt"
}
stage warm-up warm_up
stage short side_by_side short
stage joined side_by_side joined

an_hour() {
  measure transcribe hour "${ours[@]}" transcribe "$work/recordings/hour" "$out/transcribe.txt"
  score "$work/recordings/hour" transcribe words transcribe hour
}
stage hour an_hour

training() {
  measure train-recogniser train "${ours[@]}" train-recogniser --lexicon "$data/lexicon.txt" --lm "$data/lm.arpa" \
    "$data/train" "$out/recogniser.h5"
}
stage training training

report 'Speed with a pretrained network'
