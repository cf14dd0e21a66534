# shellcheck shell=bash disable=SC2154
# The ladder in Kaldi's own steps/ scripts. They run in $out, which is laid out as one of its egs.

# Both toolkits have an apply-cmvn and an add-deltas.
path_without_speechkit() {
  local folder folders
  IFS=: read -ra folders <<<"$PATH"
  for folder in "${folders[@]}"; do [[ -x $folder/est-fsmaplr ]] || printf %s: "$folder"; done
}

lay_out_egs() {
  local part speakers
  PATH=$(path_without_speechkit) && PATH=${PATH%:}
  ln -s "$kaldi"/egs/wsj/s5/{steps,utils} .
  {
    printf 'export KALDI_ROOT=%q LC_ALL=C OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1\n' "$kaldi"
    # shellcheck disable=SC2016
    echo 'export PATH=$PWD/utils:$KALDI_ROOT/tools/openfst/bin:$PATH; . "$KALDI_ROOT/tools/config/common_path.sh"'
  } >path.sh
  # shellcheck disable=SC1091
  . ./path.sh
  command -v gmm-est >/dev/null || die "$kaldi has no src/gmmbin/gmm-est; build Kaldi, or put its programs on PATH"
  mkdir -p conf data/dict
  cat "$root/conf/mfcc.conf" "$data/mfcc.conf" >conf/mfcc.conf
  for part in train test; do
    mkdir "data/$part"
    cp "$data/$part"/{wav.scp,text,utt2spk} "data/$part"
    utils/fix_data_dir.sh "data/$part"
    speakers=$(wc -l <"data/$part/spk2utt")
    printf -v "${part}_jobs" %d $((speakers < cores ? speakers : cores))
  done
  tr -d '\r' <"$data/lexicon.txt" | awk 'NF > 1 && $1 != "<SPOKEN_NOISE>" { sub(/\([0-9]+\)$/, "", $1); print }
    END { print "<SPOKEN_NOISE> SPN" }' | sort -u >data/dict/lexicon.txt
  words_of data/dict/lexicon.txt | grep -vxE 'SIL|SPN' | sort >data/dict/nonsilence_phones.txt
  printf '%s\n' SIL SPN >data/dict/silence_phones.txt
  echo SIL >data/dict/optional_silence.txt
  gzip -cdf "$data/lm.arpa" | gzip >data/lm.arpa.gz
  utils/prepare_lang.sh data/dict '<SPOKEN_NOISE>' data/lang_work data/lang
}

kaldi_features() {
  steps/make_mfcc.sh --nj "$train_jobs" data/train
  steps/compute_cmvn_stats.sh data/train
  steps/make_mfcc.sh --nj "$test_jobs" data/test
  steps/compute_cmvn_stats.sh data/test
}

# kaldi_train SCRIPT FROM NAME: train exp/NAME from the alignments by exp/FROM.
kaldi_train() { "steps/$1" "$leaves" "$gaussians" data/train data/lang "exp/$2_ali" "exp/$3"; }
kaldi_align() { steps/align_si.sh --nj "$train_jobs" data/train data/lang "exp/$1" "exp/$1_ali"; }

# kaldi_words LATTICES WEIGHT NAME: the best paths of a folder of lattices, as NAME.txt.
kaldi_words() {
  gzip -cd "$1"/lat.*.gz | lattice-best-path --lm-scale="$2" ark:- ark,t:- 2>"$1/best.log" |
    utils/int2sym.pl -f 2- data/lang/words.txt >"$3.txt"
}

# kaldi_decode SCRIPT NAME WEIGHT
kaldi_decode() {
  "steps/$1" --nj "$test_jobs" --beam "$beam" --skip-scoring true "exp/$2/graph" data/test "exp/$2/decode"
  kaldi_words "exp/$2/decode" "$3" "$2"
}

kaldi_ladder() (
  local name train_jobs test_jobs
  cd "$out" || exit
  exec >&2
  lay_out_egs
  measure features kaldi_features
  measure monophones steps/train_mono.sh --nj "$train_jobs" --totgauss "$mono_gaussians" data/train data/lang exp/mono
  measure alignment kaldi_align mono
  measure triphones kaldi_train train_deltas.sh mono tri
  measure alignment kaldi_align tri
  measure lda+stc kaldi_train train_lda_mllt.sh tri lda
  measure alignment kaldi_align lda
  measure sat kaldi_train train_sat.sh lda sat
  measure graph utils/format_lm.sh data/lang data/lm.arpa.gz data/dict/lexicon.txt data/lang_test
  for name in tri lda sat; do measure graph utils/mkgraph.sh data/lang_test "exp/$name" "exp/$name/graph"; done
  measure decoding kaldi_decode decode.sh tri "${kaldi_weights[0]}"
  measure decoding kaldi_decode decode.sh lda "${kaldi_weights[1]}"
  measure adapted-decoding kaldi_decode decode_fmllr.sh sat "${kaldi_weights[2]}"
  kaldi_words exp/sat/decode.si "${kaldi_weights[2]}" first
)
