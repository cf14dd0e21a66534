#!/usr/bin/env bash
# How align-corpus, with its built-in English, copes with long recordings whose transcripts are wrong in places.
# The corpus is LibriSpeech or your own in English. Each test speaker becomes one recording.
# shellcheck source=recipes/common.sh
source "$(dirname "$0")/../common.sh"
start --importers librispeech --resources noise,lexicon -- "$@"
# shellcheck source=recipes/mismatch/conditions.inc.sh
source "$recipe/conditions.inc.sh"

conditions=(clean noise rough) kinds=(right damaged unbroken wrong)
if $quick; then conditions=(clean) kinds=(right damaged); fi

stage data prepare_data
stage recordings make_recordings test 0.5:1 "${conditions[@]}"

align_and_score() {
  local condition kind
  for condition in "${conditions[@]}"; do
    for kind in "${kinds[@]}"; do
      align_recordings "$condition" "$kind"
      "$python" "$recipe/score.py" "$work/recordings/$condition" "$kind" "$out/$condition".{"$kind",right} "$out/clean.right" \
        "$label" mismatch "$kind" "$condition" >"$out/rows"
      mv "$out/rows" "$(next_row).result"
    done
  done
}
stage align align_and_score

report 'Transcripts that are wrong in places'
