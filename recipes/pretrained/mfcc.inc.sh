# shellcheck shell=bash disable=SC2154 # common.sh lists the variables that a recipe has
# Our strongest systems on MFCCs. With many speakers that is recipes/an4's sat+fmllr. With one speaker it is LDA and STC,
# adapted by VTLN, fMLLR and fSMAPLR. All adaptation is unsupervised, from each speaker's test speech.

has_one_speaker() { (($(wc -l <"$1/spk2utt") == 1)); }

# train_ladder DATA FOLDER: train FOLDER/model.h5, and make FOLDER/graph.h5.
train_ladder() {
  local out=$2 size=(--leaves 1800 --gaussians 4000 --iterations 20 --method baum-welch)
  if $quick; then size=(--leaves 300 --gaussians 600 --iterations 6); fi
  mkdir "$out/deltas"
  cp "$1"/{wav.scp,text,utt2spk} "$out/deltas"
  [[ ! -f $1/segments ]] || cp "$1/segments" "$out/deltas"
  [[ ! -f $1/utt2environment ]] || cp "$1/utt2environment" "$out/deltas/utt2spk"
  ln -s deltas "$out/spliced"
  with_deltas "$out/deltas" "$out/deltas.h5"
  spliced "$out/spliced" "$out/spliced.h5"
  if has_one_speaker "$1"; then
    rung deltas --gaussians 300 --iterations 16
    train_model "$out/spliced" --alignment "$out/ali.h5" --leaves 300 --gaussians 1000 --iterations 12 --lda-dim 40 --stc
    : >"$out/one-speaker"
  else
    if $quick; then
      rung deltas --gaussians 300 --iterations 12
    else
      rung deltas --gaussians 2000
      rung deltas --alignment "$out/ali.h5" --leaves 1800 --gaussians 2000 --iterations 10
      rung deltas --alignment "$out/ali.h5" "${size[@]}"
    fi
    rung spliced --alignment "$out/ali.h5" --lda-dim 40 --stc "${size[@]}"
    mv "$out/model.h5" "$out/lda.h5"
    train_model "$out/spliced" --alignment "$out/ali.h5" --projection "$out/lda.h5" \
      --stc --sat --utt2spk "$out/spliced/utt2spk" "${size[@]}"
  fi
  if [[ -f $data/words.txt ]]; then
    make-graph --from list "$out/model.h5" "$data/lexicon.txt" "$data/words.txt" "$out/graph.h5"
  else
    build_graph
  fi
}

# rung FEATURES OPTION...: train a model with these options of train-gmm, and align the training set with it.
rung() {
  train_model "$out/$1" "${@:2}"
  align_set "$out/$1"
}

# recognise_with_ladder FOLDER DATA HYP
recognise_with_ladder() {
  local folder=$1 speakers=(--utt2spk "$2/utt2spk") features=$1/test.h5 rounds=(1 1) classes
  spliced "$2" "$features"
  if [[ -f $folder/one-speaker ]]; then
    est-vtln-warp "${speakers[@]}" "$folder/model.h5" "$features" "$folder/warps.h5"
    apply-transform "${speakers[@]}" "$folder/warps.h5" "$features" "$folder/warped.h5"
    features=$folder/warped.h5 rounds=(1 1 1 8)
  fi
  decode --write-alignment "$folder/pass.h5" "$folder"/{model,graph}.h5 "$features" "$3"
  for classes in "${rounds[@]}"; do
    mv "$folder"/{pass,states}.h5
    est-fsmaplr --classes "$classes" "${speakers[@]}" --alignment "$folder"/{states,model}.h5 "$features" "$folder/transforms.h5"
    apply-transform "${speakers[@]}" --alignment "$folder"/{states,transforms}.h5 "$features" - |
      decode --write-alignment "$folder"/{pass,model,graph}.h5 - "$3"
  done
}
