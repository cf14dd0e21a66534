#!/usr/bin/env bash
# Measures run.sh without touching the test set: each third of the training speakers is held out in turn.
# shellcheck source=recipes/common.sh
source "$(dirname "$0")/../common.sh"
start --importers an4 -- "$@"

stage data prepare_data

make_folds() {
  local fold
  for fold in 1 2 3; do
    subset-data --exclude-fold "$fold/3" "$data/train" "$out/$fold/train"
    subset-data --fold "$fold/3" "$data/train" "$out/$fold/test"
    cp "$data"/{lexicon.txt,lm.arpa,mfcc.conf} "$out/$fold"
  done
}
stage folds make_folds

# run.sh keeps track of its own stages.
for fold in 1 2 3; do
  bash "$recipe/run.sh" --corpus "$work/folds/$fold" --work "$work/fold$fold" >/dev/null
done
depends_on "$(cksum "$work"/fold?/*/test.txt)"

pool() {
  local system baseline=()
  while IFS=$'\t' read -r _ _ system _; do
    cat "$work"/fold?/"$system"/test.txt >"$out/$system.txt"
    score "$data/train" "$system" dev "$system" all ${baseline[@]+"${baseline[@]}"} </dev/null
    baseline=(--baseline "$system" --compare "$out/$system.txt")
  done < <(tail -n +2 "$work/fold1/results.tsv")
}
stage pooled pool

report 'AN4, cross-validated over the training speakers'
