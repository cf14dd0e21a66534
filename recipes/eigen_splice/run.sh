#!/usr/bin/env bash
# Eigen-SPLICE (Chijiwa et al.): connected digits from FSDD, in noises that training has and has not heard.
# shellcheck source=recipes/common.sh
source "$(dirname "$0")/../common.sh"
# shellcheck source=recipes/eigen_splice/task.inc.sh
source "$recipe/task.inc.sh"
start --importers fsdd --resources noise -- "$@"

noises seen >/dev/null # refuses a folder without recordings, before any work
[[ -n $noise || $label == synthetic ]] || label+=+synthetic-noise

# ---- Strings of digits, clean and in noise ----

stage data make_strings
stage noisy add_noise
noisy=$work/noisy

# The paper's MFCC_D_A_0, with no normalisation.
unnormalised() { mfccs "$1" | add-deltas - "$2"; }
stage features compute_features unnormalised "$noisy" train multi dev test
features=$work/features

# ---- Enhancement: SPLICE, environment selection (ems), and biases fitted to each utterance (eigen and map) ----

# train_splice FILE OPTION...: learn from the pairs of clean and noisy training speech.
train_splice() { train-splice --utt2env "$noisy/multi/utt2env" --utt2uniq "$noisy/multi/utt2uniq" "${@:2}" "$features"/{train,multi}.h5 "$1"; }

# fitted SPLICE DATA FEATURES OPTION...: write the features, with biases fitted to each utterance, to standard output.
fitted() {
  est-splice "${@:4}" "$1" "$noisy/train" "$2" "$out/biases.h5"
  apply-transform "$out/biases.h5" "$3" -
}

enhance() {
  local part method
  train_splice "$out/splice.h5"
  train_splice "$out/ems.h5" --ems --gaussians "$($quick && echo 16 || echo 64)"
  apply-transform "$out/splice.h5" "$features/multi.h5" "$out/splice.multi.h5"
  for part in dev test; do
    for method in splice ems; do apply-transform "$out/$method.h5" "$features/$part.h5" "$out/$method.$part.h5"; done
    for method in eigen map; do
      fitted "$out/splice.h5" "$noisy/$part" "$features/$part.h5" --method "$method" >"$out/$method-splice.$part.h5"
    done
  done
}
stage enhanced enhance
enhanced=$work/enhanced

# ---- Recognisers. A system is named by its parts, as in map-splice+multi-condition+cmvn. ----

# features_for SYSTEM PART: write the features that a system's model sees to standard output.
features_for() {
  local source=$enhanced/${1%%+*}.$2.h5
  [[ -f $source ]] || source=$features/$2.h5
  if [[ $1 == *cmvn ]]; then apply-cmvn --norm-vars "$source" -; else cat "$source"; fi
}

# model_of SYSTEM: print the name of its acoustic model.
# An enhanced multi-condition model learns from plain SPLICE's output, since that already knows the training noises.
model_of() {
  case $1 in
    *splice+multi*) echo "splice+${1#*+}" ;;
    *multi*) echo "$1" ;;
    *cmvn) echo cmvn ;;
    *) echo none ;;
  esac
}

# whole_words NAME STATES GAUSSIANS: from features on standard input. The Gaussians are for each state.
whole_words() {
  train-gmm --whole-word --states "$2" --gaussians $(($2 * $3 * $(wc -l <"$data/words.txt"))) --iterations "$($quick && echo 8 || echo 16)" \
    "$data/lexicon.txt" "$noisy/multi/text" - "$out/$1.h5"
  make-graph --from loop "$out/$1.h5" "$data/lexicon.txt" "$data/words.txt" "$out/$1.graph.h5"
}

systems=(none cmvn multi-condition splice ems eigen-splice map-splice) size=(18 20) penalties=(0 2 4 8)
if $quick; then
  systems+=(map-splice+cmvn) size=(12 2) penalties=(4)
else
  systems+=(multi-condition+cmvn {,eigen-,map-}splice+{cmvn,multi-condition,multi-condition+cmvn})
fi

train_models() {
  local system
  for system in "${systems[@]}"; do
    [[ $(model_of "$system") == "$system" ]] || continue
    features_for "$system" "$([[ $system == *multi* ]] && echo multi || echo train)" | whole_words "$system" "${size[@]}"
  done
}
stage models train_models

# transcribe MODEL NAME OPTION...: decode standard input. MODEL is a path without its .h5.
transcribe() { decode --lm-weight 14 --beam 30 "${@:3}" "$1.h5" "$1.graph.h5" - "$out/$2.txt"; }

# Noise adds words and enhancement drops them, so each system gets its own penalty for a word.
tune_penalties() {
  local system penalty name
  for system in "${systems[@]}"; do
    features_for "$system" dev >"$out/dev.h5"
    for penalty in "${penalties[@]}"; do
      name=$system.at-$penalty
      echo "--word-ins-penalty=$penalty" >"$out/$name.conf"
      transcribe "$work/models/$(model_of "$system")" "$name" --config "$out/$name.conf" --write-alignment "$out/$name.ali.h5" <"$out/dev.h5"
      score "$noisy/dev" "$name" dev-penalty "$system" "$penalty"
    done
    choose "$system.at-" "$system"
  done
}
stage penalties tune_penalties

# as_tuned SYSTEM NAME: decode standard input as that system does.
as_tuned() { transcribe "$work/models/$(model_of "$1")" "$2" --config "$work/penalties/$1.conf"; }

decode_test() {
  local system
  for system in "${systems[@]}"; do features_for "$system" test | as_tuned "$system" "$system"; done
}
stage test decode_test

# ---- Table 1. Intervals draw all the noisy versions of a string together. ----

# baselines_of SYSTEM: print the systems that it is tested against in noise.
baselines_of() {
  case $1 in
    none) ;;
    ems) echo splice ;;
    eigen-splice) echo splice cmvn multi-condition ;;
    map-splice) echo eigen-splice cmvn multi-condition ;;
    *+*) echo "${1#*+}" ;;
    *) echo none ;;
  esac
}

# score_part PART SYSTEM CONDITION [OPTION...]: score a system on the seen, unseen or clean part of the test set.
score_part() { score "$noisy/test" "$2" "$1" "$2" "$3" --utt-list "$out/$1" "${@:4}"; }

tables() {
  local system part baseline originals by_snr table
  cp "$work"/test/*.txt "$out"
  for part in unseen seen clean; do cp "$noisy/$part/text" "$out/$part"; done
  for system in "${systems[@]}"; do
    for part in unseen seen; do
      originals=(--utt2uniq "$noisy/$part/utt2uniq") by_snr=(--utt2condition "$noisy/$part/utt2condition")
      [[ $system != none ]] || score_part "$part" none mean "${originals[@]}" "${by_snr[@]}"
      for baseline in $(baselines_of "$system"); do
        score_part "$part" "$system" mean "${originals[@]}" "${by_snr[@]}" --baseline "$baseline" --compare "$out/$baseline.txt"
      done
      if $quick && [[ $part == seen ]]; then continue; fi
      for table in utt2noise utt2env; do
        score_part "$part" "$system" '' "${originals[@]}" --utt2condition "$noisy/$part/$table"
      done
    done
    case $system in
      none) baseline='' ;;
      *+*) baseline=${system#*+} ;;
      *) baseline=none ;;
    esac
    score_part clean "$system" clean ${baseline:+--baseline "$baseline" --compare "$out/$baseline.txt"}
  done
}
stage tables tables

# ---- Beyond the paper, on dev: eigenvectors, clean utterances, and the sizes of the GMM and of the HMMs ----

# vary EXPERIMENT CONDITION SPLICE OPTION...: both estimates, with other options of est-splice.
vary() {
  local method
  for method in eigen map; do
    fitted "$3" "$noisy/dev" "$features/dev.h5" --method "$method" "${@:4}" | as_tuned "$method-splice" "$1.$method.$2"
    score "$noisy/dev" "$1.$method.$2" "$1" "$method-splice" "$2" --utt2uniq "$noisy/dev/utt2uniq"
  done
}

sweeps() {
  local count states gaussians system
  for count in 0 1 2 4 6 16; do vary dev-components "$count" "$enhanced/splice.h5" --components "$count"; done
  for count in 1 2 4 8 16; do vary dev-clean-utterances "$count" "$enhanced/splice.h5" --clean-utterances "$count"; done
  for count in 16 64 256; do
    train_splice "$out/splice.h5" --gaussians "$count"
    apply-transform "$out/splice.h5" "$features/dev.h5" - | as_tuned splice "gaussians.$count"
    score "$noisy/dev" "gaussians.$count" dev-gaussians splice "$count" --utt2uniq "$noisy/dev/utt2uniq"
    vary dev-gaussians "$count" "$out/splice.h5"
  done
  for count in 10x4 14x4 18x8 18x20; do
    IFS=x read -r states gaussians <<<"$count"
    whole_words model "$states" "$gaussians" <"$features/train.h5"
    for system in splice map-splice; do
      features_for "$system" dev | transcribe "$out/model" "$system.$count" --config "$work/penalties/$system.conf"
      score "$noisy/dev" "$system.$count" dev-hmm "$system" "$count" --utt2uniq "$noisy/dev/utt2uniq"
    done
  done
}
$quick || stage sweeps sweeps

# ---- Finding the noise, in the dev strings and in `tight` ones that start and end with speech, and pause in between ----

find_noise() {
  local part method originals
  ln -s "$noisy/dev" "$out/padded"
  if [[ -d $data/dev.words ]]; then
    join-data --pad 0 --min-length 3 --max-pause 0.5 "$data/dev.words" "$out/strings"
    mix "$out/strings" tight 0:0.5 20,15,10,5,0 false unseen
  fi
  for part in padded tight; do
    [[ -d $out/$part ]] || continue
    originals=(--utt2uniq "$out/$part/utt2uniq")
    unnormalised "$out/$part" "$out/$part.h5"
    apply-transform "$enhanced/splice.h5" "$out/$part.h5" - | as_tuned splice "$part"
    score "$out/$part" "$part" dev-noise-from splice "$part" "${originals[@]}"
    for method in ends activity; do
      fitted "$enhanced/splice.h5" "$out/$part" "$out/$part.h5" --noise-from "$method" | as_tuned map-splice "$part.$method"
      score "$out/$part" "$part.$method" dev-noise-from "$method" "$part" "${originals[@]}" --baseline splice --compare "$out/$part.txt"
    done
  done
}
$quick || stage noise-from find_noise

# ---- Speed: estimating and applying the biases of dev on one core, start-up included ----

speed() {
  timed speed map-splice dev fitted "$enhanced/splice.h5" "$noisy/dev" "$features/dev.h5" --jobs 1 >"$out/dev.h5"
  record speed audio dev seconds "$(audio_seconds "$out/dev.h5" 0.01)"
}
stage speed speed

report 'Eigen-SPLICE'
