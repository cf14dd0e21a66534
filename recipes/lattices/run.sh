#!/usr/bin/env bash
# Word lattices on AN4 or LibriSpeech: the best path, minimum Bayes risk, the oracle, and rescoring.
# shellcheck source=recipes/common.sh
source "$(dirname "$0")/../common.sh"
# shellcheck source=recipes/lattices/measures.inc.sh
source "$recipe/measures.inc.sh"
start --importers any --resources lexicon -- "$@"

stage data prepare_data --with-dev --quick-test 4
stage features compute_features with_deltas "$data" train dev test
features=$work/features

# ---- Triphones, on MFCCs with deltas ----

if [[ $public == librispeech ]]; then
  size=(--leaves 2000 --gaussians 12000 --iterations 16 --realign-interval 7)
  search='--lm-weight=16 --beam=11 --max-active=2000'
else
  size=(--leaves 1800 --gaussians 4000 --iterations 16)
  search='--lm-weight=14'
fi

monophones() {
  if [[ $public == librispeech ]]; then
    train_on_few "$data/train" --gaussians 1500 --iterations 20
  else
    train_model "$features/train" --gaussians 1000 --iterations 20
  fi
  align_set "$features/train"
}
stage mono monophones

triphones() {
  train_model "$features/train" --alignment "$work/mono/ali.h5" "${size[@]}"
  build_graph
  set_search "$search"
}
stage tri triphones

# ---- Lattices ----

stage lattices make_lattices tri "$features"
stage search search_lattices "$work/lattices" '12 14 16 18 20'

# ---- How well each measure of confidence finds the wrong words ----

confidences() {
  local measure area
  for measure in acoustic posterior; do
    decode --config "$work/tri/search.conf" --confidence-measure "$measure" --write-word-confidence "$out/$measure.ctm" \
      "$work/tri/model.h5" "$work/tri/graph.h5" "$features/test.h5" "$out/$measure.txt"
    area=$(awk -f "$recipe/wrong_words.awk" "$data/test/text" "$out/$measure.ctm")
    [[ -z $area ]] || record confidence "$measure" test auc "$area"
  done
}
stage confidence confidences

# ---- A bigram's lattices, rescored with the whole model ----

if has_trigrams "$data/lm.arpa"; then
  stage rescoring rescore_bigram tri "$features" "$work/lattices/test.txt"
fi

report 'Word lattices'
