#!/usr/bin/env bash
# LibriSpeech, from monophones to adaptive training. Weights and the tree of transforms are chosen on dev.
# shellcheck source=recipes/common.sh
source "$(dirname "$0")/../common.sh"
start --importers librispeech --resources lexicon -- "$@"

stage data prepare_data --with-dev --quick-test 4

# ---- Monophones and triphones, on MFCCs with deltas ----

stage features compute_features with_deltas "$data" train dev test
deltas=$work/features search='--beam=11 --max-active=2000'

monophones() {
  train_on_few "$data/train" --gaussians 1500 --iterations 20
  align_set "$deltas/train"
  build_graph
  set_search "$search --lm-weight=11"
  recognise mono "$deltas/test.h5" test
  score_test
}
stage mono monophones

size=(--leaves 2000 --gaussians 12000 --iterations 16 --realign-interval 7)
stage tri gmm_system --features "$deltas" --baseline mono --search "$search" --lm-weights '16 19' -- \
  --alignment "$work/mono/ali.h5" "${size[@]}"
stage tri+fmllr adapted_system --features "$deltas" --baseline tri --from tri/test -- --classes 1

# ---- LDA and STC on spliced frames, and then adaptive training ----

stage spliced compute_features spliced "$data" train dev test
spliced=$work/spliced
stage lda gmm_system --features "$spliced" --baseline tri --search "$search" --lm-weights '16 19' -- \
  --alignment "$work/tri/ali.h5" --lda-dim 40 --stc "${size[@]}"

stage sat sat_system --features "$spliced" --baseline lda --search "$search" --lm-weights '14 17 20' -- "${size[@]}"
stage sat+fmllr adapted_system --features "$spliced" --baseline sat --from sat/second -- --classes 1

# ---- fSMAPLR, with the number of transforms and the prior's weight chosen on dev ----

tune_tree() {
  local classes tau name
  for classes in 3 5; do
    for tau in 1e-3 1e-4; do
      name=tree-$classes-$tau
      printf '%s\n' "--classes=$classes" "--tau=$tau" >"$out/$name.conf"
      adapt sat "$spliced/dev" "$work/sat/tuned.ali.h5" "$name" --config "$out/$name.conf"
      score "$data/dev" "$name" dev-tree "tau=$tau" "$classes"
    done
  done
  choose tree- best
}
stage tree tune_tree
stage sat+fsmaplr adapted_system --features "$spliced" --baseline sat+fmllr --from sat/second -- --config "$work/tree/best.conf"

report LibriSpeech
