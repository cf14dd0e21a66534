#!/usr/bin/env bash
# From audio to an adapted transcript: train monophones and triphones, decode, fit each speaker, decode again.
# shellcheck source=recipes/common.sh
source "$(dirname "$0")/../common.sh"
start "$@"

stage data prepare_data
stage features compute_features train test

monophones() {
  train_system "$work/features/train.h5" --gaussians 600 --iterations 14
  first_pass mono test
  score_part test
}
stage mono monophones

triphones() {
  train_system "$work/features/train.h5" --alignment "$work/mono/ali.h5" --leaves 500 --gaussians 2500 --iterations 15
  first_pass tri test
  score_part test mono
}
stage tri triphones

adapted() {
  second_pass tri test --classes 1
  score_part test tri
}
stage tri+fmllr adapted

report Quickstart
