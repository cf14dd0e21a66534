#!/usr/bin/env bash
# AN4, from monophones to unsupervised adaptation. The settings were chosen by cross_validate.sh.
# shellcheck source=recipes/common.sh
source "$(dirname "$0")/../common.sh"
start "$@"

stage data prepare_data an4
stage features compute_features train test

monophones() {
  train_system "$work/features/train.h5" --gaussians 2000
  first_pass mono test
  score_part test
}
lm_weight=9
stage mono monophones

tied=(--leaves 1800 --gaussians 4000 --iterations 20 --method baum-welch)
stage rough train_system "$work/features/train.h5" --alignment "$work/mono/ali.h5" --leaves 1800 --gaussians 2000 --iterations 10

triphones() {
  train_system "$work/features/train.h5" --alignment "$work/rough/ali.h5" "${tied[@]}"
  first_pass tri test
  score_part test mono
}
lm_weight=14
stage tri triphones

adapted() {
  second_pass tri test --classes 1
  score_part test tri
}
stage tri+fmllr adapted

report AN4
