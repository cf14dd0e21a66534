#!/usr/bin/env bash
# Structure-based word recognition with shared edges, on synthetic vowel sequences or on FSDD's digits.
# In a corpus of your own, each utterance is one word, and up to six speakers of train/ take turns as the only trainer.
# shellcheck source=recipes/common.sh
source "$(dirname "$0")/../common.sh"
# shellcheck source=recipes/structure/task.inc.sh
source "$recipe/task.inc.sh"
# shellcheck source=recipes/structure/systems.inc.sh
source "$recipe/systems.inc.sh"
start --importers fsdd -- "$@"

stage data prepare_trials
trials=$data/trials-others

# ---- Settings, on dev. Each list leaves out the default. ----

try_hmm() { prepare cepstra "$1" dev; run_trials hmm "$1" "$1" dev; }
tune_hmms() {
  echo --norm-means=true >"$out/hmm.conf"
  climb hmm try_hmm 'variance-floor=0.1,0.4' delta-order=1 min-split-gain=3000 gaussians=400 norm-vars=true
  printf '%s\n' --norm-means=false --norm-vars=false | cat "$out/hmm.conf" - >"$out/hmm-raw.conf"
  climb hmm-raw try_hmm variance-floor=0.25 delta-order=2
}
stage hmm-settings tune_hmms

try_edges() { prepare structures "$1" dev; run_trials edges "$1" "$1" dev; }
try_weight() { combine "$1" hmm tuned dev; }
tune_edges() {
  : >"$out/tuned.conf"
  climb tuned try_edges 'trim-range=18,32' block-size=1 delta-order=1 frame-shift=5 'states=10,16' normalise=true \
    'prior-spread=0.05,1' prior-frames=30 'num-ceps=9,17' 'weighting=0,2' covariance=full 'shared-edges=0,50,800'
  try_edges tuned
  cp "$work/hmm-settings"/hmm{,-raw}.conf "$out"
  try_hmm hmm
  echo --structure-weight=0 >"$out/combined.conf"
  climb combined try_weight 'structure-weight=10,1,3,30,100,300'
}
stage settings tune_edges

# ---- Experiment A and figure 4: one speaker trains ----

# The paper's edges are all equally weighted, and its unshared variances are not smoothed.
experiment_a() {
  local system size baseline
  cp "$work/settings"/{tuned,hmm,hmm-raw,combined}.conf "$out"
  printf '%s\n' --weighting=0 --shared-edges=0 --variance-prior=0 >"$out/unshared.conf"
  printf '%s\n' --weighting=0 --shared-edges=0 >"$out/smoothed.conf"
  printf '%s\n' --weighting=0 --shared-edges=200 >"$out/shared.conf"
  structures "$out/shared.conf" "$data/trainers.data" "$out/shared.train.h5"
  timed speed structures all structures "$out/shared.conf" "$data/others" "$out/shared.test.h5"
  for system in unshared smoothed shared; do run_trials edges "$system" shared others; done
  prepare structures tuned others
  run_trials edges tuned tuned others
  for system in hmm hmm-raw; do prepare cepstra "$system" others; run_trials hmm "$system" "$system" others; done
  combine combined hmm tuned others
  for system in unshared smoothed shared tuned hmm hmm-raw combined; do
    case $system in
      smoothed | shared) baseline=unshared ;;
      tuned | combined) baseline=hmm ;;
      hmm-raw) baseline=tuned ;;
      *) baseline='' ;;
    esac
    rank "$trials" "$system" A "$system" all ${baseline:+--baseline "$baseline" --compare "$out/$baseline.nbest"}
    rank_by_gender "$trials/text" "$trials" "$system" A-gender "$system" GENDER
  done
  for size in 50 100 200 500 1000 3000; do # figure 4
    printf '%s\n' --weighting=0 "--shared-edges=$size" >"$out/k$size.conf"
    run_trials edges "k$size" shared others
    rank "$trials" "k$size" A-clusters all "$size"
    rank_by_gender "$trials/text" "$trials" "k$size" A-clusters GENDER "$size"
    if $quick; then break; fi
  done
}
stage a experiment_a

# ---- Experiment B and table 2: new words are enrolled from several speakers, and compete with the known ones ----

# score_enrolled PART EXPERIMENT SYSTEM CONDITION: the new and the known words in $out/enrolled.nbest.
score_enrolled() {
  rank "$data/$1" enrolled "${@:2}" --utt-list "$out/$1.new"
  rank_by_gender "$out/$1.new" "$data/$1" enrolled "$2-GENDER" "${@:3}"
  rank "$data/$1" enrolled "$2-known" "${@:3}" --utt-list "$out/$1.known"
}

experiment_b() {
  local shape count part available option
  split_words train test
  for part in train test; do structures "$work/a/shared.conf" "$data/$part" "$out/$part.h5"; done
  available=$(speakers train | wc -l)
  for shape in two-gaussians:--gaussians=2 diagonal:--gaussians=1 full:--covariance=full four-gaussians:--gaussians=4; do
    option=${shape#*:} shape=${shape%:*}
    train-structure --weighting 0 --shared-edges 50 "$option" "$out/train.known" "$out/train.h5" "$out/$shape.h5"
    for count in 2 4 8; do
      count=$((count < available ? count : available))
      takes <(speakers train | sed -n "1,${count}p") 1 | enroll-words "$out/$shape.h5" - "$out/train.h5" "$out/enrolled.h5"
      decode_edges "$out/enrolled.h5" "$out/test.h5" "$out/enrolled.nbest"
      score_enrolled test B "$shape" "$count"
      ((count < available)) || break
    done
    if $quick; then break; fi
  done
}
stage b experiment_b

# ---- Experiment C and table 3: the one trainer enrols the new words, from one to three takes ----

experiment_c() {
  local folder number count structures=$work/a/shared.train.h5
  split_words train trials-others
  for folder in "$data"/train-*; do
    number=${folder##*-}
    keep_listed "$folder/text" <"$out/train.known" |
      train-structure --weighting 0 --shared-edges 50 --gaussians 2 - "$structures" "$out/known.h5"
    for count in 1 2 3; do
      takes "$folder/spk2utt" "$count" | enroll-words "$out/known.h5" - "$structures" "$out/enrolled.h5"
      decode_edges "$out/enrolled.h5" "$work/a/shared.test.h5" "$out/$count.$number.nbest"
    done
  done
  for count in 1 2 3; do
    pool "$count" others
    mv "$out/$count.nbest" "$out/enrolled.nbest"
    score_enrolled trials-others C two-gaussians "$count"
  done
}
stage c experiment_c

# ---- Beyond the paper: the models of A on synthetic voices ever further from the trainer's ----

# new_speakers EXPERIMENT CONDITION OPTION...: six new speakers say each word once.
new_speakers() {
  local system speech=$out/voices/train
  rm -rf "$out/voices"
  say "$out/voices" 1 --train-speakers "$($quick && echo 2 || echo 6)" --seed 1 "${@:3}"
  for system in shared tuned; do
    structures "$work/a/$system.conf" "$speech" "$out/$system.h5"
    decode_edges "$work/a/$system.1.h5" "$out/$system.h5" "$out/$system.nbest"
  done
  for system in hmm hmm-raw; do
    cepstra "$work/a/$system.conf" "$speech" - | decode_hmm "$work/a/$system.1.h5" - "$out/$system.nbest"
  done
  decode_edges "$work/a/tuned.1.h5" "$out/tuned.h5" "$out/combined.nbest" --config "$work/a/combined.conf" --combine "$out/hmm.nbest"
  for system in hmm hmm-raw shared; do rank "$speech" "$system" "$1" "$system" "$2"; done
  for system in tuned combined; do rank "$speech" "$system" "$1" "$system" "$2" --baseline hmm --compare "$out/hmm.nbest"; done
}

mismatch() {
  local size colouring
  for size in 9:330 11:280 13:240 15:215 17.5:130 20:100; do # cm and Hz, from a small child to a tall man
    new_speakers tract-length "${size%:*}" --tract-length "${size%:*}" --pitch "${size#*:}"
    if $quick; then return; fi
  done
  for colouring in 0 2 4; do new_speakers channel "$colouring" --colouring "$colouring"; done
}
[[ -n $corpus ]] || stage mismatch mismatch

# ---- The distance matrix of one word, by two speakers ----

matrices() {
  local word speaker key number=0
  word=$(sed -n 1p "$work/b/new.words")
  while IFS= read -r speaker; do
    key=$(keep_listed <(printf '%s\n' "$speaker") 2 <"$data/test/utt2spk" | look_up "$data/test/text" |
      keep_listed <(printf '%s\n' "$word") 3 | sed -n '1s/ .*//p')
    [[ -z $key ]] || plot-archive --style distances --key "$key" --title "$word, by $speaker" "$work/b/test.h5" "$out/$((++number)).png"
  done < <(speakers test | sed -n 1,2p)
}
stage matrices matrices

extras=()
for image in "$work"/matrices/*.png; do extras+=(--image "$image"); done
[[ -n $corpus ]] || extras+=(--published "$recipe/published.tsv") # the synthetic task is the paper's
report 'Structure-based recognition' ${extras[@]+"${extras[@]}"}
