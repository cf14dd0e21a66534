#!/usr/bin/env bash
# Time, memory and errors of the whole ladder, from features to adapted decoding, beside Kaldi's if it is given.
# The corpus may be AN4, LibriSpeech or your own. Let nothing else run meanwhile.
# shellcheck source=recipes/common.sh
source "$(dirname "$0")/../common.sh"
start --importers any --resources lexicon,kaldi -- "$@"
# shellcheck source=recipes/benchmark/ladder.inc.sh
source "$recipe/ladder.inc.sh"
# shellcheck source=recipes/benchmark/kaldi.inc.sh
source "$recipe/kaldi.inc.sh"

[[ -z $kaldi || -f $kaldi/egs/wsj/s5/steps/train_mono.sh ]] ||
  die "--kaldi $kaldi has no egs/wsj/s5/steps; give the top folder of a checkout of Kaldi"

stage corpus prepare_data --quick-train 6 --quick-test 4
stage data as_plain_wav
depends_on "$cores $kaldi $(uname -n)" # times are of these cores and this machine

[[ -z $kaldi ]] || stage kaldi kaldi_ladder
stage speechkit speechkit_ladder

# score_ladder SYSTEM [BASELINE]: record its times and errors. A baseline's last system is compared with this one's, utterance by utterance.
score_ladder() {
  local name
  for name in tri lda first sat; do cp "$work/$1/$name.txt" "$out/$1-$name.txt"; done
  record_measures "$1" "$work/$1/measures"
  score "$data/test" "$1-tri" speed "$1" triphones
  score "$data/test" "$1-lda" speed "$1" lda+stc
  score "$data/test" "$1-first" speed "$1" sat
  score "$data/test" "$1-lda" speed "$1" decoding
  score "$data/test" "$1-sat" speed "$1" adapted-decoding
  score "$data/test" "$1-sat" speed "$1" total ${2:+--baseline "$2" --compare "$work/$2/sat.txt"}
}
scores() {
  [[ -z $kaldi ]] || score_ladder kaldi
  score_ladder speechkit ${kaldi:+kaldi}
}
stage scores scores

# One core each, from audio to the MFCCs of the training set.
front_ends() {
  if ! "$python" -c 'import kaldi_native_fbank' 2>/dev/null; then
    echo "kaldi-native-fbank is not installed, so features are not timed against it" >&2
    return
  fi
  timed mfcc speechkit one-core compute-mfcc --jobs 1 --config "$root/conf/mfcc.conf" "$data/train" "$out/mfcc.h5"
  timed mfcc kaldi-native-fbank one-core "$python" "$recipe/native_mfcc.py" "$data/train/wav.scp" "$out/native.h5"
  rm "$out"/*.h5
}
[[ -s $data/mfcc.conf ]] || stage front-ends front_ends

report Speed
