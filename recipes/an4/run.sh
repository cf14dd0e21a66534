#!/usr/bin/env bash
# AN4, from monophones to adaptive training. The settings come from held-out training speakers: see README.md.
public=an4
# shellcheck source=recipes/common.sh
source "$(dirname "$0")/../common.sh"
start "$@"

stage data prepare_data
stage features compute_features with_deltas train test
features=$work/features

search=(--lm-weight 9)
stage mono system '' --gaussians 2000

rough_triphones() {
  train_model --alignment "$work/mono/ali.h5" --leaves 1800 --gaussians 2000 --iterations 10
  align_training_set
}
stage rough rough_triphones

search=(--lm-weight 14)
size=(--leaves 1800 --gaussians 4000 --iterations 20 --method baum-welch)
stage tri system mono --alignment "$work/rough/ali.h5" "${size[@]}"
stage tri+fmllr adaptation tri tri "$work/tri/test.ali.h5" --classes 1

stage spliced compute_features spliced train test
features=$work/spliced
stage lda system tri --alignment "$work/tri/ali.h5" --lda-dim 40 --stc "${size[@]}"

stage sat adaptive_system lda "${size[@]}"
stage sat+fmllr adaptation sat sat "$work/sat/second.ali.h5" --classes 1
stage sat+fsmaplr adaptation sat+fmllr sat "$work/sat/second.ali.h5" --classes 3 --tau 1e-4

report AN4
