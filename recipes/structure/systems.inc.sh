# shellcheck shell=bash disable=SC2154 # common.sh lists the variables that a recipe has
# The two kinds of recogniser, and how they are tuned and scored. A system's settings for all its tools are in one file.

# pick SETTINGS NAME...: print the last line of the settings for each of those options.
pick() {
  local IFS='|'
  sed -nE "/^--(${*:2})(=|\$)/p" "$1" | awk -F = '{ last[$1] = $0 } END { for (name in last) print last[name] }' | sort
}

# structures SETTINGS DATA ARCHIVE: from audio to the structure of each utterance.
structures() {
  compute-mcep --config <(pick "$data/mfcc.conf" sample-frequency allow-upsample channel) --config <(pick "$1" frame-shift num-ceps) "$2" - |
    add-deltas --config <(echo --delta-order=0) --config <(pick "$1" delta-order) - - |
    compute-structure --config <(pick "$1" states block-size prior-frames prior-spread normalise trim-range) - "$3"
}

# train_edges SETTINGS TEXT STRUCTURES MODEL: the distributions of each word's edges.
train_edges() { train-structure --config <(pick "$1" shared-edges covariance gaussians variance-prior weighting) "${@:2}"; }

# cepstra SETTINGS DATA ARCHIVE: like a structure, they use no speech but the utterance's own.
cepstra() {
  mfccs "$2" | apply-cmvn --config <(pick "$1" norm-means norm-vars) - - | add-deltas --config <(pick "$1" delta-order) - "$3"
}

# train_hmm SETTINGS TEXT FEATURES MODEL: triphones, tied by trees.
train_hmm() {
  local task=("$data/lexicon.txt" "$2" "$4.features.h5")
  whole_segments <"$2" | copy-archive --segments - "$3" "$4.features.h5"
  train-gmm --gaussians 1 --iterations 15 "${task[@]}" "$4.mono"
  align "$4.mono" "${task[@]}" "$4.ali"
  train-gmm --alignment "$4.ali" --leaves 500 --iterations 10 --config <(echo --gaussians=1) \
    --config <(pick "$1" gaussians variance-floor min-split-gain) "${task[@]}" "$4"
}

# Each takes a model, an archive and the lists to write.
decode_edges() { decode-structure "${@:4}" --write-nbest "$3" "$1" "$2" "$3.best"; }
decode_hmm() {
  decode-lr --nbest 10 --beam 30 --max-failed 100 --write-nbest "$3" "$1" "$data/lexicon.txt" "$data/grammar" "$2" "$3.best"
}

# prepare FRONT_END NAME PART: the archives $out/NAME.{train,test}.h5 of the trainers and of PART, with the settings NAME.conf.
prepare() {
  "$1" "$out/$2.conf" "$data/trainers.data" "$out/$2.train.h5"
  "$1" "$out/$2.conf" "$data/$3" "$out/$2.test.h5"
}

# run_trials KIND NAME ARCHIVES PART: train and decode edges or hmm for each trainer, into $out/NAME.nbest.
run_trials() {
  local folder number
  for folder in "$data"/train-*; do
    number=${folder##*-}
    "train_$1" "$out/$2.conf" "$folder/text" "$out/$3.train.h5" "$out/$2.$number.h5"
    "decode_$1" "$out/$2.$number.h5" "$out/$3.test.h5" "$out/$2.$number.nbest"
  done
  pool "$2" "$4"
}

# pool NAME PART: gather every trainer's lists into $out/NAME.nbest, under the keys of trials-PART/.
pool() {
  local folder
  for folder in "$data"/train-*; do sed "s/^/${folder##*-}-/" "$out/$1.${folder##*-}.nbest"; done |
    keep_listed "$data/trials-$2/text" >"$out/$1.nbest"
}

# combine NAME HMM EDGES PART: rescore the lists of the system HMM by the models of EDGES, with the weight in NAME.conf.
combine() {
  local folder number
  for folder in "$data"/train-*; do
    number=${folder##*-}
    decode_edges "$out/$3.$number.h5" "$out/$3.test.h5" "$out/$1.$number.nbest" --config "$out/$1.conf" --combine "$out/$2.$number.nbest"
  done
  pool "$1" "$4"
}

# rank DATA NAME EXPERIMENT SYSTEM CONDITION [OPTION...]: score $out/NAME.nbest. Intervals draw whole speakers.
rank() { score_ranks "$@" --top 1 --metric accuracy --utt2uniq "$1/utt2spk"; }

# rank_by_gender LIST, then rank's arguments: score the men and the women among the listed utterances, if DATA has both.
# GENDER in a label stands for which.
rank_by_gender() {
  local gender
  [[ -f $2/spk2gender && $(cut -d ' ' -f 2 "$2/spk2gender" | sort -u | wc -l) -gt 1 ]] || return 0
  for gender in male female; do
    keep_listed "$1" <"$2/utt2spk" | look_up "$2/spk2gender" 2 | keep_listed <(echo "${gender:0:1}") 3 >"$out/$gender"
    [[ -s $out/$gender ]] || continue
    rank "$2" "$3" "${4/GENDER/$gender}" "${5/GENDER/$gender}" "${6/GENDER/$gender}" --utt-list "$out/$gender"
  done
}

# climb NAME TRY OPTION=VALUE,VALUE...: improve NAME.conf on dev, one option after another. TRY makes a candidate's lists.
# The settings so far compete too, and win a tie.
climb() {
  local setting option value name
  "$2" "$1"
  rank "$data/trials-dev" "$1" "dev-$1" start all
  for setting in "${@:3}"; do
    option=${setting%=*}
    cp "$out/$1.conf" "$out/$1.$option.0.conf" && cp "$out/$1.top" "$out/$1.$option.0.top"
    for value in $(tr , ' ' <<<"${setting#*=}"); do
      name=$1.$option.at-$value
      { cat "$out/$1.conf" && echo "--$option=$value"; } >"$out/$name.conf"
      "$2" "$name"
      rank "$data/trials-dev" "$name" "dev-$1" "$option=$value" all
      rm -f "$out/$name".*.h5*
      if $quick; then break; fi
    done
    choose "$1.$option." "$1"
    if $quick; then break; fi
  done
}
