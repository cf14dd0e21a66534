#!/usr/bin/env bash
# Kaldi trains triphones and an LDA+MLLT+SAT system, and import-model converts them. On Kaldi's own features, both toolkits
# then score, align and decode the test set. It needs --kaldi. The corpus may be AN4 or your own.
# shellcheck source=recipes/common.sh
source "$(dirname "$0")/../common.sh"
start --importers an4 --resources kaldi -- "$@"
# shellcheck source=recipes/benchmark/kaldi.inc.sh
source "$root/recipes/benchmark/kaldi.inc.sh"

[[ -f $kaldi/egs/wsj/s5/steps/train_mono.sh ]] || die "give --kaldi the top folder of a checkout of Kaldi, with egs/wsj/s5/steps"
python=${SPEECHKIT_PYTHON:-$root/.venv/bin/python}
cores=1 leaves=600 gaussians=3000 beam=20 lm_weight=10 # at this weight, both toolkits scale self-loops by 0.1

as_plain_wav() {
  local part
  cp "$work"/corpus/{lexicon.txt,lm.arpa,mfcc.conf} "$out"
  for part in train test; do augment-data --pcm "$work/corpus/$part" "$out/$part"; done
}

# kaldi_answers NAME MODEL FEATURES: Kaldi's log-likelihoods and aligned phones for the test set.
kaldi_answers() {
  gmm-compute-likes "$2" "$3 subset-feats --n=20 ark:- ark:- |" "ark:$1.likes.ark"
  gmm-align --transition-scale=1 --acoustic-scale=0.1 --self-loop-scale=0.1 --beam=200 "${2%/*}/tree" "$2" data/lang/L.fst "$3" \
    'ark:utils/sym2int.pl --map-oov "<SPOKEN_NOISE>" -f 2- data/lang/words.txt data/test/text |' ark:- |
    ali-to-phones --per-frame "$2" ark:- ark,t:- | utils/int2sym.pl -f 2- data/lang/phones.txt >"$1.phones"
}

train_in_kaldi() (
  local train_jobs test_jobs name brief=(--num-iters 14 --realign-iters '5 10') size=("$leaves" "$gaussians" data/train data/lang)
  local normalised='ark:apply-cmvn --utt2spk=ark:data/test/utt2spk scp:data/test/cmvn.scp scp:data/test/feats.scp ark:- |'
  local projected='ark:transform-feats exp/sat/final.mat ark:spliced.ark ark:- |'
  cd "$out" || exit
  exec >&2
  lay_out_egs
  kaldi_features
  steps/train_mono.sh --nj 1 --num-iters 16 --max-iter-inc 12 --realign-iters '1 2 3 4 6 8 11 14' --totgauss 500 data/train data/lang exp/mono
  steps/train_deltas.sh "${brief[@]}" --max-iter-inc 10 "${size[@]}" exp/mono exp/tri
  steps/train_lda_mllt.sh "${brief[@]}" --max-iter-inc 10 --mllt-iters '2 4' --splice-opts '--left-context=3 --right-context=3' "${size[@]}" exp/tri exp/lda
  steps/train_sat.sh "${brief[@]}" --max-iter-inc 10 --fmllr-iters '2 6' "${size[@]}" exp/lda exp/sat
  utils/format_lm.sh data/lang data/lm.arpa.gz data/dict/lexicon.txt data/lang_test
  for name in tri sat; do utils/mkgraph.sh data/lang_test "exp/$name" "exp/$name/graph"; done
  for name in decode.sh:tri decode_fmllr.sh:sat; do
    "steps/${name%:*}" --nj 1 --acwt 0.1 --beam "$beam" --lattice-beam 4 --skip-scoring true "exp/${name#*:}/graph" data/test "exp/${name#*:}/decode"
    kaldi_words "exp/${name#*:}/decode" "$lm_weight" "${name#*:}"
  done
  steps/decode.sh --nj 1 --acwt 0.1 --beam "$beam" --lattice-beam 4 --skip-scoring true --model exp/sat/final.alimdl exp/sat/graph data/test exp/sat/first
  kaldi_words exp/sat/first "$lm_weight" first
  add-deltas "$normalised" ark:deltas.ark
  splice-feats --left-context=3 --right-context=3 "$normalised" ark:spliced.ark
  kaldi_answers tri exp/tri/final.mdl 'ark:cat deltas.ark |'
  kaldi_answers first exp/sat/final.alimdl "$projected"
  kaldi_answers sat exp/sat/final.mdl "$projected transform-feats --utt2spk=ark:data/test/utt2spk ark:exp/sat/decode/trans.1 ark:- ark:- |"
)

# compare NAME MODEL FEATURES [TRANSFORMS]: do with an imported model what Kaldi did, and record how far the two agree.
compare() {
  local theirs=$work/kaldi/$1 model=$out/$2.h5 features=ark:$work/kaldi/$3.ark speakers=$data/test/utt2spk adapting=() metric value count
  [[ -z ${4-} ]] || adapting=(--utt2spk "$speakers" --transform "ark:$4")
  align --beam 200 ${adapting[@]+"${adapting[@]}"} "$model" "$data/lexicon.txt" "$data/test/text" "$features" "$out/$1.ali.h5"
  "$python" "$recipe/agreement.py" "$model" "$features" "$out/$1.ali.h5" "$theirs" ${4:+"$speakers" "ark:$4"} >"$out/$1.agreement"
  while read -r metric value count; do record agreement imported "$1" "$metric" "$value" "$count"; done <"$out/$1.agreement"
  decode --beam "$beam" --lm-weight "$lm_weight" ${adapting[@]+"${adapting[@]}"} "$model" "$out/$2.graph.h5" "$features" "$out/$1.txt"
  cp "$theirs.txt" "$out/kaldi-$1.txt"
  score "$data/test" "kaldi-$1" test kaldi "$1"
  score "$data/test" "$1" test imported "$1" --baseline kaldi --compare "$theirs.txt"
}

imported() {
  local name
  for name in tri sat; do
    import-model "$work/kaldi/exp/$name" "$out/$name.h5"
    make-graph "$out/$name.h5" "$data/lexicon.txt" "$data/lm.arpa" "$out/$name.graph.h5"
  done
  compare tri tri deltas
  compare first sat spliced
  compare sat sat spliced "$work/kaldi/exp/sat/decode/trans.1"
  transcribe --beam "$beam" --lm-weight "$lm_weight" "$out/sat.h5" "$out/sat.graph.h5" "$data/test" "$out/audio.txt"
  score "$data/test" audio test from-audio sat
}

stage corpus prepare_data --quick-train 6 --quick-test 4
stage data as_plain_wav
depends_on "$kaldi"
stage kaldi train_in_kaldi
stage imported imported
report 'Imported models'
