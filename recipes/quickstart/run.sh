#!/usr/bin/env bash
# From audio to an adapted transcript: train monophones and triphones, decode, fit each speaker, decode again.
# Last, align one recording to its text with the built-in English model.
# shellcheck source=recipes/common.sh
source "$(dirname "$0")/../common.sh"
start -- "$@"

stage data prepare_data
stage features compute_features with_deltas "$data" train test
train=$work/features/train test=$work/features/test

monophones() {
  train_model "$train" --gaussians 600 --iterations 14
  align_set "$train"
  build_graph
  recognise mono "$test.h5" test
  score_test
}
stage mono monophones

triphones() {
  train_model "$train" --alignment "$work/mono/ali.h5" --leaves 500 --gaussians 2500 --iterations 15
  build_graph
  recognise tri "$test.h5" test
  score_test mono
}
stage tri triphones

fmllr() {
  adapt tri "$test" "$work/tri/test.ali.h5" test --classes 1
  score_test tri
}
stage tri+fmllr fmllr

# A corpus of the user's own need not be in English.
align_one_recording() {
  local key path
  read -r key path <"$data/test/wav.scp"
  cp "$path" "$out/talk.wav"
  echo "$key" | look_up "$data/test/text" | cut -d ' ' -f 2- >"$out/talk.txt"
  align-corpus "$out/talk.wav" "$out/out"
}
[[ -n $corpus ]] || stage align align_one_recording

report Quickstart
