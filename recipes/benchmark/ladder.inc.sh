# shellcheck shell=bash disable=SC2154,SC2034
# The sizes that both toolkits get, and the ladder in speechkit's tools.
# shellcheck source=recipes/benchmark/measure.inc.sh
source "$recipe/measure.inc.sh"

python=${SPEECHKIT_PYTHON:-$root/.venv/bin/python}
cores=${SPEECHKIT_JOBS:-$(nproc 2>/dev/null || getconf _NPROCESSORS_ONLN)}

# The language-model weights are those of the triphones, LDA+STC and SAT.
mono_gaussians=1000
if [[ $label == librispeech ]]; then
  leaves=2000 gaussians=10000 beam=13 kaldi_weights=(14 18 18) lm_weights=(16 19 17)
else
  leaves=1800 gaussians=9000 beam=20 kaldi_weights=(14 14 14) lm_weights=(14 14 14)
fi
aligning=(--beam 10 --retry-beam 200)
first_pass=(--beam 10 --max-active 2000) # as in Kaldi's decode_fmllr.sh

# Kaldi reads only 16-bit WAV. Neither toolkit's time should be that of a codec.
as_plain_wav() {
  local part
  cp "$work"/corpus/{lexicon.txt,lm.arpa,mfcc.conf} "$out"
  for part in train test; do augment-data --pcm "$work/corpus/$part" "$out/$part"; done
}

# abreast A B COMMAND...: run the command with A as its last argument, and with B, both at once if there are the cores.
abreast() {
  local other=''
  if ((cores == 1)); then "${@:3}" "$1"; else "${@:3}" "$1" & other=$!; fi
  "${@:3}" "$2"
  [[ -z $other ]] || wait "$other"
}

# extract FOLDER PART: link the data directory FOLDER/PART into $out, beside PART.add-deltas.h5 and PART.splice-feats.h5.
# Below, FEATURES is a folder that was filled in this way, and KIND is add-deltas or splice-feats.
extract() {
  ln -s "$1/$2" "$out/$2"
  mfccs "$1/$2" | normalise "$1/$2" "$out/$2.h5"
  abreast add-deltas splice-feats add_context "$out/$2"
}
add_context() { "$2" "$1.h5" "$1.$2.h5"; }

# train FEATURES NAME KIND OPTION...: train $out/NAME.h5.
train() {
  train-gmm "${aligning[@]}" "${@:4}" "$data/lexicon.txt" "$1/train/text" "$1/train.$3.h5" "$out/$2.h5"
}

# align_with FEATURES NAME KIND: align the training set with that model, into $out/NAME.ali.h5.
align_with() {
  align "${aligning[@]}" "$out/$2.h5" "$data/lexicon.txt" "$1/train/text" "$1/train.$3.h5" "$out/$2.ali.h5"
}

# train_ladder [--mono-iterations N] [--iterations N] [--realign-interval N] FEATURES: train and measure all four models.
train_ladder() {
  local mono_iterations=20 iterations=16 realign_interval=7 rest
  read_options "$@"
  set -- "${rest[@]}"
  local size=(--leaves "$leaves" --gaussians "$gaussians" --iterations "$iterations" --realign-interval "$realign_interval")
  measure monophones train "$1" mono add-deltas --gaussians "$mono_gaussians" --iterations "$mono_iterations"
  measure alignment align_with "$1" mono add-deltas
  measure triphones train "$1" tri add-deltas --alignment "$out/mono.ali.h5" "${size[@]}"
  measure alignment align_with "$1" tri add-deltas
  measure lda+stc train "$1" lda splice-feats --alignment "$out/tri.ali.h5" --lda-dim 40 --stc "${size[@]}"
  measure alignment align_with "$1" lda splice-feats
  measure sat train "$1" sat splice-feats --alignment "$out/lda.ali.h5" --projection "$out/lda.h5" --sat \
    --utt2spk "$1/train/utt2spk" "${size[@]}"
}

# make_graphs LM NAME...: a graph for each of those models in $out.
make_graphs() {
  local name
  for name in "${@:2}"; do measure graph make-graph "$out/$name.h5" "$data/lexicon.txt" "$1" "$out/$name.graph.h5"; done
}

# decode_with MODELS FEATURES NAME WEIGHT KIND HYPOTHESES [OPTION...]: decode the test set by a model in the folder MODELS.
decode_with() {
  decode --beam "$beam" --lm-weight "$4" "${@:7}" "$1/$3.h5" "$1/$3.graph.h5" "$2/test.$5.h5" "$out/$6.txt"
}

# refit PASS NEXT OPTION...: fMLLR from one pass, and the next pass with it.
refit() {
  local speakers=(--utt2spk "$out/test/utt2spk")
  est-fsmaplr "${speakers[@]}" --alignment "$out/$1.ali.h5" "$out/sat.h5" "$out/test.splice-feats.h5" "$out/$1.trans.h5"
  decode_with "$out" "$out" sat "${lm_weights[2]}" splice-feats "$2" "${speakers[@]}" --transform "$out/$1.trans.h5" "${@:3}"
}

# Two rounds of fMLLR, as Kaldi makes, with the model and the features in $out.
decode_adapted() {
  decode_with "$out" "$out" sat "${lm_weights[2]}" splice-feats first "${first_pass[@]}" --write-alignment "$out/first.ali.h5"
  refit first second "${first_pass[@]}" --write-alignment "$out/second.ali.h5"
  refit second sat
}

# Kernels compile on first use. That happens once for an installation, as Kaldi's build does, so it is not timed.
warm_up() {
  local out=$out/warm
  mkdir "$out"
  subset-data --num-speakers 2 --per-speaker 5 "$data/train" "$out/few/train"
  train-lm --order 2 --vocabulary "$data/lexicon.txt" "$out/few/train/text" "$out/lm.arpa"
  extract "$out/few" train
  ln -s train "$out/test"
  ln -s train.splice-feats.h5 "$out/test.splice-feats.h5"
  train_ladder --mono-iterations 2 --iterations 2 --realign-interval 2 "$out"
  make_graphs "$out/lm.arpa" sat
  decode_adapted
  rm -r "$out"
}

# The whole ladder, with each step measured.
speechkit_ladder() {
  $quick || warm_up 2>"$out/warm-up.log"
  measure features abreast train test extract "$data"
  train_ladder "$out"
  make_graphs "$data/lm.arpa" tri lda sat
  measure decoding decode_with "$out" "$out" tri "${lm_weights[0]}" add-deltas tri
  measure decoding decode_with "$out" "$out" lda "${lm_weights[1]}" splice-feats lda
  measure adapted-decoding decode_adapted
}
