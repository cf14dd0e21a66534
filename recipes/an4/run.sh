#!/usr/bin/env bash
# AN4, from monophones to unsupervised adaptation. The settings were chosen by cross_validate.sh.
# shellcheck source=recipes/common.sh
source "$(dirname "$0")/../common.sh"
start "$@"

stage data prepare_data an4
stage features compute_features train test

monophones() {
  train_system "$work/features/train.h5" --gaussians 2000
  first_pass mono test --lm-weight 9
  score_part test
}
stage mono monophones

triphones() {
  train_system "$work/features/train.h5" --alignment "$work/mono/ali.h5" --leaves 1800 --gaussians 4000 --iterations 20
  first_pass tri test
  score_part test mono
}
stage tri triphones

adapted() {
  second_pass tri test
  score_part test tri
}
stage tri+fmllr adapted

report AN4
