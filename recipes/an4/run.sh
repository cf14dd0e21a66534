#!/usr/bin/env bash
# AN4, from monophones to adaptive training. The settings come from held-out training speakers: see README.md.
# shellcheck source=recipes/common.sh
source "$(dirname "$0")/../common.sh"
start --importers an4 -- "$@"

stage data prepare_data

# ---- Monophones and triphones, on MFCCs with deltas ----

stage features compute_features with_deltas "$data" train test
deltas=$work/features
stage mono gmm_system --features "$deltas" --search --lm-weight=9 -- --gaussians 2000

rough_triphones() {
  train_model "$deltas/train" --alignment "$work/mono/ali.h5" --leaves 1800 --gaussians 2000 --iterations 10
  align_set "$deltas/train"
}
stage rough rough_triphones

search=--lm-weight=14
size=(--leaves 1800 --gaussians 4000 --iterations 20 --method baum-welch)
stage tri gmm_system --features "$deltas" --baseline mono --search "$search" -- --alignment "$work/rough/ali.h5" "${size[@]}"
stage tri+fmllr adapted_system --features "$deltas" --baseline tri --from tri/test -- --classes 1

# ---- LDA and STC on spliced frames, and then adaptive training ----

stage spliced compute_features spliced "$data" train test
spliced=$work/spliced
stage lda gmm_system --features "$spliced" --baseline tri --search "$search" -- \
  --alignment "$work/tri/ali.h5" --lda-dim 40 --stc "${size[@]}"

stage sat sat_system --features "$spliced" --baseline lda --search "$search" -- "${size[@]}"
stage sat+fmllr adapted_system --features "$spliced" --baseline sat --from sat/second -- --classes 1
stage sat+fsmaplr adapted_system --features "$spliced" --baseline sat+fmllr --from sat/second -- --classes 3 --tau 1e-4

report AN4
