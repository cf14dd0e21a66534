#!/usr/bin/env bash
# LibriSpeech, from monophones to adaptive training. Weights and the tree of transforms are chosen on dev.
public=librispeech resources=(lexicon) quick_utterances=4
# shellcheck source=recipes/common.sh
source "$(dirname "$0")/../common.sh"
start "$@"

stage data prepare_data with-dev
stage features compute_features with_deltas train dev test
features=$work/features

search=(--beam 11 --max-active 2000)
monophones() {
  train_on_few --gaussians 1500 --iterations 20
  align_training_set
  build_graph
  recognise mono "$features/test.h5" test --lm-weight 11
  score_test
}
stage mono monophones

weights=(16 19)
size=(--leaves 2000 --gaussians 12000 --iterations 16 --realign-interval 7)
stage tri system mono --alignment "$work/mono/ali.h5" "${size[@]}"
stage tri+fmllr adaptation tri tri "$work/tri/test.ali.h5" --classes 1

stage spliced compute_features spliced train dev test
features=$work/spliced
stage lda system tri --alignment "$work/tri/ali.h5" --lda-dim 40 --stc "${size[@]}"

weights=(14 17 20)
stage sat adaptive_system lda "${size[@]}"
stage sat+fmllr adaptation sat sat "$work/sat/second.ali.h5" --classes 1

tune_tree() {
  local classes tau
  for classes in 3 5; do
    for tau in 1e-3 1e-4; do
      printf '%s\n' "--classes=$classes" "--tau=$tau" >"$out/tree-$classes-$tau.conf"
      adapt sat dev "$work/sat/tuned.ali.h5" "tree-$classes-$tau" --config "$out/tree-$classes-$tau.conf"
      score dev "tree-$classes-$tau" dev-tree "tau=$tau" "$classes"
    done
  done
  choose tree- best
}
stage tree tune_tree
stage sat+fsmaplr adaptation sat+fmllr sat "$work/sat/second.ali.h5" --config "$work/tree/best.conf"

report LibriSpeech
