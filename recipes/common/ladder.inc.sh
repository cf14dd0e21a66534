# shellcheck shell=bash disable=SC2154 # common.sh lists the variables that a recipe has
# The usual systems, from monophones to adaptive training. Each is named after its stage, and scored on the test set.
# Their options come before `--`:
#   --features FOLDER  The folder of the sets train and test, and with --lm-weights of dev.
#   --baseline SYSTEM  The earlier system that this one is tested against.
#   --search OPTIONS   Options of decode, as in '--beam=11 --max-active=2000'.
#   --lm-weights LIST  Language-model weights to choose from on dev, as in '16 19'.

# gmm_system OPTION... -- TRAIN_GMM_OPTION...: train a model, align the training set with it, and decode.
gmm_system() {
  local features='' baseline='' search='' lm_weights='' rest
  read_options "$@"
  train_model "$features/train" "${rest[@]}"
  align_set "$features/train"
  build_graph
  set_search "$search"
  [[ -z $lm_weights ]] || tune_weight "$features/dev" "$lm_weights"
  recognise "${out##*/}" "$features/test.h5" test
  score_test "$baseline"
}

# sat_system OPTION... -- TRAIN_GMM_OPTION...: speaker-adaptive training, from the alignments and the LDA of the baseline.
# It is scored on its first pass. A second, adapted pass leaves better states to adapt from, in second.ali.h5.
sat_system() {
  local features='' baseline='' search='' lm_weights='' rest system=${out##*/}
  read_options "$@"
  train_model "$features/train" --alignment "$work/$baseline/ali.h5" --projection "$work/$baseline/model.h5" \
    --stc --sat --utt2spk "$features/train/utt2spk" "${rest[@]}"
  build_graph
  set_search "$search"
  [[ -z $lm_weights ]] || tune_adapted_weight "$system" "$features/dev" "$work/$baseline/tuned.ali.h5" "$lm_weights"
  recognise "$system" "$features/test.h5" test
  score_test "$baseline"
  adapt "$system" "$features/test" "$out/test.ali.h5" second --classes 1
}

# adapted_system --features FOLDER --baseline SYSTEM --from SYSTEM/PASS -- EST_FSMAPLR_OPTION...
# Adapt the test set to the system of --from, starting with the alignments of that pass of it, and decode.
adapted_system() {
  local features='' baseline='' from='' rest
  read_options "$@"
  adapt "${from%/*}" "$features/test" "$work/$from.ali.h5" test "${rest[@]}"
  score_test "$baseline"
}
