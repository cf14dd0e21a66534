# shellcheck shell=bash disable=SC2154,SC2034
# The sizes that both toolkits get, and the ladder in speechkit's tools.
# shellcheck source=recipes/benchmark/measure.inc.sh
source "$recipe/measure.inc.sh"

python=${SPEECHKIT_PYTHON:-$root/.venv/bin/python}
cores=${SPEECHKIT_JOBS:-$(nproc 2>/dev/null || getconf _NPROCESSORS_ONLN)}

# The language-model weights are those of the triphones, LDA+STC and SAT.
mono_gaussians=1000
if [[ $label == librispeech ]]; then
  leaves=2000 gaussians=10000 beam=13 kaldi_weights=(14 18 18) weights=(16 19 17)
else
  leaves=1800 gaussians=9000 beam=20 kaldi_weights=(14 14 14) weights=(14 14 14)
fi
mono_schedule=(--iterations 20)
schedule=(--iterations 16 --realign-interval 7)
aligning=(--beam 10 --retry-beam 200)
first_pass=(--beam 10 --max-active 2000) # as in Kaldi's decode_fmllr.sh

# Kaldi reads only 16-bit WAV. Neither toolkit's time should be that of a codec.
as_plain_wav() {
  local part
  cp "$work"/corpus/{lexicon.txt,lm.arpa,mfcc.conf} "$out"
  for part in train test; do augment-data --pcm "$work/corpus/$part" "$out/$part"; done
}

# abreast FUNCTION A B: call it on each, both at once if there are the cores.
abreast() {
  local other=''
  if ((cores == 1)); then "$1" "$2"; else "$1" "$2" & other=$!; fi
  "$1" "$3"
  [[ -z $other ]] || wait "$other"
}

# extract PART: the features of $data/PART, as PART.add-deltas.h5 and PART.splice-feats.h5.
extract() {
  local part=$1
  mfccs "$data/$part" | normalise "$data/$part" "$out/$part.h5"
  abreast widen add-deltas splice-feats
}
widen() { "$1" "$out/$part.h5" "$out/$part.$1.h5"; }

# train NAME KIND OPTION... and align_with NAME KIND, on the data directory $training and its features.
train() {
  train-gmm "${aligning[@]}" "${@:3}" "$data/lexicon.txt" "$training/text" "$features/train.$2.h5" "$out/$1.h5"
}
align_with() {
  align "${aligning[@]}" "$out/$1.h5" "$data/lexicon.txt" "$training/text" "$features/train.$2.h5" "$out/$1.ali.h5"
}

train_ladder() {
  local size=(--leaves "$leaves" --gaussians "$gaussians" "${schedule[@]}")
  measure monophones train mono add-deltas --gaussians "$mono_gaussians" "${mono_schedule[@]}"
  measure alignment align_with mono add-deltas
  measure triphones train tri add-deltas --alignment "$out/mono.ali.h5" "${size[@]}"
  measure alignment align_with tri add-deltas
  measure lda+stc train lda splice-feats --alignment "$out/tri.ali.h5" --lda-dim 40 --stc "${size[@]}"
  measure alignment align_with lda splice-feats
  measure sat train sat splice-feats --alignment "$out/lda.ali.h5" --projection "$out/lda.h5" --sat \
    --utt2spk "$training/utt2spk" "${size[@]}"
}

# decode_with NAME WEIGHT KIND HYPOTHESES [OPTION...], by a model and a graph in $models.
decode_with() {
  decode --beam "$beam" --lm-weight "$2" "${@:5}" "$models/$1.h5" "$models/$1.graph.h5" "$features/test.$3.h5" "$out/$4.txt"
}

# refit PASS NEXT OPTION...: fMLLR from one pass, and the next pass with it.
refit() {
  local speakers=(--utt2spk "$data/test/utt2spk")
  est-fsmaplr "${speakers[@]}" --alignment "$out/$1.ali.h5" "$models/sat.h5" "$features/test.splice-feats.h5" "$out/$1.trans.h5"
  decode_with sat "${weights[2]}" splice-feats "$2" "${speakers[@]}" --transform "$out/$1.trans.h5" "${@:3}"
}

# Two rounds of fMLLR, as Kaldi makes.
decode_adapted() {
  decode_with sat "${weights[2]}" splice-feats first "${first_pass[@]}" --write-alignment "$out/first.ali.h5"
  refit first second "${first_pass[@]}" --write-alignment "$out/second.ali.h5"
  refit second sat
}

decode_unadapted() {
  measure decoding decode_with tri "${weights[0]}" add-deltas tri
  measure decoding decode_with lda "${weights[1]}" splice-feats lda
}

make_graphs() {
  local name
  for name; do
    measure graph make-graph "$out/$name.h5" "$data/lexicon.txt" "$data/lm.arpa" "$out/$name.graph.h5"
  done
}

# Kernels compile on first use. That happens once for an installation, as Kaldi's build does, so it is not timed.
warm_up() {
  local data=$out/warm features=$out/warm models=$out/warm training=$out/warm/train out=$out/warm
  local mono_schedule=(--iterations 2) schedule=(--iterations 2 --realign-interval 2)
  mkdir "$out"
  cp "$work/data/lexicon.txt" "$work/data/mfcc.conf" "$out"
  subset-data --num-speakers 2 --per-speaker 5 "$work/data/train" "$out/train"
  train-lm --order 2 --vocabulary "$out/lexicon.txt" "$out/train/text" "$out/lm.arpa"
  ln -s train "$out/test"
  extract train
  ln -s train.splice-feats.h5 "$out/test.splice-feats.h5"
  train_ladder
  make_graphs sat
  decode_adapted
  rm -r "$out"
}

speechkit_ladder() {
  local features=$out models=$out training=$data/train
  $quick || warm_up 2>"$out/warm-up.log"
  measure features abreast extract train test
  train_ladder
  make_graphs tri lda sat
  decode_unadapted
  measure adapted-decoding decode_adapted
}
