#!/usr/bin/env bash
# HMM-LR with durations that follow the speaking rate (Hirata et al., 1989), on WaniKani or AN4.
# A corpus of your own may hold a grammar.bnf or grammar.jsgf. Without one, any of its words may follow any other.
# shellcheck source=recipes/common.sh
source "$(dirname "$0")/../common.sh"
# shellcheck source=recipes/durations/task.inc.sh
source "$recipe/task.inc.sh"
start --importers wanikani,an4 -- "$@"

# ---- Speech at four rates, the acoustic model, and forced alignments of it all ----

ratios=(1.0 0.8 0.65 0.5) stops=ch,ts,p,t,k,b,d,g
parts=(train "${ratios[@]/#/dev-}" "${ratios[@]/#/test-}")
features=$work/features model=$work/model/model.h5

if [[ -z $corpus ]]; then stage data synthetic_task "${ratios[@]}"; else stage data recorded_task "${ratios[@]}"; fi

# One Japanese speaker gets the paper's discrete HMMs. Many speakers need triphones.
if is_own_corpus || [[ $public == an4 ]]; then
  japanese=false frame_shift=0.01 edges=word beams=()
  stage features compute_features with_deltas "$data" "${parts[@]}"
  stage model triphones "$features/train"
else
  japanese=true frame_shift=0.003 edges=pause beams=(--beam 40 --retry-beam 400)
  stage features compute_features compute-lpc "$data" "${parts[@]}"
  stage model discrete_hmms "$features/train" "$stops"
fi

align_all() {
  local part
  for part in "${parts[@]}"; do
    align ${beams[@]+"${beams[@]}"} --max-failed 50 "$model" "$data/lexicon.txt" "$data/$part/text" "$features/$part.h5" "$out/$part.h5"
  done
}
stage forced align_all
forced=$work/forced

# parse PART NAME OPTION...: into $out/NAME.nbest. An utterance that no sentence fits counts as an error.
parse() {
  decode-lr --max-failed 100 "${@:3}" --write-nbest "$out/$2.nbest" --write-alignment "$out/$2.ali.h5" \
    "$model" "$data/lexicon.txt" "$data/grammar" "$features/$1.h5" "$out/$2.txt"
}

# rank PART NAME EXPERIMENT SYSTEM CONDITION [OPTION...]: score $out/NAME.nbest. Homophones count as one answer.
rank() { score_ranks "$data/$1" "${@:2}" --lexicon "$data/lexicon.txt"; }

# ---- Settings, one after another, on dev at the training rate ----

weights=(0.5 1 2 3) penalties=(0 2 4 6) trims=(0 2 5 10)
if $quick; then weights=(1) penalties=(0) trims=(2); fi
[[ $public != wanikani ]] || penalties=(0) # every sentence is one word

# try SETTING VALUE OPTION...: decode dev with these options, as a candidate for `choose`.
try() {
  echo "--$1=$2" >"$out/$1.at-$2.conf"
  parse dev-1.0 "$1.at-$2" "${@:3}"
  rank dev-1.0 "$1.at-$2" "dev-$1" "$1" "$2" --top 1
}

tune() {
  local value penalty=(--config "$out/no-durations.conf")
  for value in "${penalties[@]}"; do try word-ins-penalty "$value" --word-ins-penalty "$value"; done
  choose word-ins-penalty.at- no-durations
  for value in "${trims[@]}"; do
    train-durations --edges "$edges" --trim "$value" "$forced/train.h5" "$out/durations.h5"
    try trim "$value" "${penalty[@]}" --durations "$out/durations.h5"
  done
  choose trim.at- trim
  train-durations --edges "$edges" --config "$out/trim.conf" "$forced/train.h5" "$out/durations.h5"
  for value in "${weights[@]}"; do
    try duration-weight "$value" "${penalty[@]}" --durations "$out/durations.h5" --duration-weight "$value"
  done
  choose duration-weight.at- weight
  cat "$out"/{no-durations,weight}.conf >"$out/durations.conf"
}
stage weights tune
chosen=$work/weights/durations.conf durations=$work/weights/durations.h5

# ---- Tables 3, 4, 6 and 7, at each rate: durations uncorrected, and corrected linearly, piecewise and for each phone ----

parallel=()
for ratio in "${ratios[@]}"; do parallel+=(--parallel "$forced/dev-$ratio.h5"); done

# corrected PART NAME DURATIONS OPTION...: adapt the durations with these options, and decode with them.
corrected() {
  local speakers=()
  [[ " ${*:4} " != *' --utt2spk '* ]] || speakers=(--utt2spk "$data/$1/utt2spk")
  adapt-durations "${@:4}" "$3" "$out/$2.h5"
  parse "$1" "$2" --config "$chosen" --durations "$out/$2.h5" ${speakers[@]+"${speakers[@]}"}
}

# baselines_of SYSTEM: print the systems that it is tested against.
baselines_of() {
  case $1 in
    uncorrected) echo no-durations ;;
    linear) echo uncorrected no-durations ;;
    estimated) echo linear no-durations ;;
    *) echo linear ;;
  esac
}

# decode_at RATIO: every system on the test speech of that rate.
decode_at() {
  local part=test-$1 system baseline
  local speakers=(--utt2spk "$data/$part/utt2spk") first_pass=(--alignment "$out/no-durations.ali.h5")
  parse "$part" no-durations --config "$work/weights/no-durations.conf"
  parse "$part" uncorrected --config "$chosen" --durations "$durations"
  if [[ $1 == 1.0 ]]; then # both maps are then the identity
    for system in linear piecewise; do cp "$out/uncorrected.nbest" "$out/$system.nbest"; done
  else
    corrected "$part" linear "$durations" --ratio "$1"
    corrected "$part" piecewise "$durations" --ratio "$1" --method piecewise "${parallel[@]}" --write-plot "$out/fits.png" # figures 3 to 5
  fi
  corrected "$part" per-phone "$durations" --method per-phone --alignment "$forced/$part.h5" "${speakers[@]}" # an oracle
  corrected "$part" estimated "$durations" "${first_pass[@]}" "${speakers[@]}" --write-ratios "$out/ratios.txt"
  record estimated-ratio estimated "$1" ratio "$(mean %.3f <"$out/ratios.txt")"
  local systems=(uncorrected linear piecewise per-phone estimated)
  if ! $quick; then
    corrected "$part" per-phone-estimated "$durations" --method per-phone "${first_pass[@]}" "${speakers[@]}"
    systems+=(per-phone-estimated)
  fi
  rank "$part" no-durations rate no-durations "$1"
  for system in "${systems[@]}"; do
    for baseline in $(baselines_of "$system"); do
      rank "$part" "$system" rate "$system" "$1" --baseline "$baseline" --compare "$out/$baseline.nbest"
      if $quick; then break; fi
    done
  done
}
for ratio in "${ratios[@]}"; do stage "ratio-$ratio" decode_at "$ratio"; done

# ---- Beyond the paper: a ratio for each utterance, for speech whose speakers are not known ----

each_utterance() {
  corrected test-0.65 utterance "$durations" --alignment "$work/ratio-0.65/no-durations.ali.h5"
  rank test-0.65 utterance rate-of utterance 0.65 --top 1 --baseline speaker --compare "$work/ratio-0.65/estimated.nbest"
}
$quick || stage each-utterance each_utterance

# ---- The paper's places in the word, then those and word-initial /h/, at about the paper's ratio ----

initial_h() {
  local system initial=$stops paired=()
  keep_listed <(echo h) 2 <"$data/lexicon.txt" >"$out/h.words"
  keep_listed "$out/h.words" 2 <"$data/test-0.8/text" >"$out/h-first"
  for system in paper paper+h; do
    train-durations --edges "$edges" --config "$work/weights/trim.conf" --initial "$initial" --final a,i,u,e,o,N "$forced/train.h5" "$out/$system.slow.h5"
    corrected test-0.8 "$system" "$out/$system.slow.h5" --ratio 0.8
    rank test-0.8 "$system" initial-h "$system" all --top 1 ${paired[@]+"${paired[@]}"}
    rank test-0.8 "$system" initial-h "$system" h-first --utt-list "$out/h-first" --top 1
    initial+=,h paired=(--baseline paper --compare "$out/paper.nbest")
  done
}
if $japanese && ! $quick; then stage initial-h initial_h; fi

# ---- Table 8 and figures 6 and 7, for the first error whose right answer is among the five best ----

chosen_error() {
  local key decoded=$work/ratio-0.8
  key=$(sed -nE 's/^ +([^ ]+) [2-5]: .*/\1/p' "$decoded/linear.errors" | sed -n 1p)
  [[ -n $key ]] || return 0
  plot-alignment --key "$key" --compare "$decoded/linear.ali.h5" --durations "$decoded/linear.h5" \
    "$model" "$features/test-0.8.h5" "$forced/test-0.8.h5" "$out/error.png" | tee "$out/phones.txt" >&2
}
stage error chosen_error

# ---- Speed on one core, start-up included. The second beam is the default. ----

speed() {
  local beam paired=()
  timed speed compile all grammar-info "$data/grammar" "$data/lexicon.txt" >"$out/grammar.txt"
  for beam in 20:4000 10:1000 5:300; do
    timed speed "beam-${beam%:*}" all parse dev-1.0 "${beam%:*}" --jobs 1 --config "$chosen" --durations "$durations" \
      --beam "${beam%:*}" --max-active "${beam#*:}"
    rank dev-1.0 "${beam%:*}" dev-beam "beam-${beam%:*}" all ${paired[@]+"${paired[@]}"}
    paired=(--baseline beam-20 --compare "$out/20.nbest")
  done
  record speed audio all seconds "$(audio_seconds "$features/dev-1.0.h5" "$frame_shift")"
}
$quick || stage speed speed

extras=(--image "$work/ratio-0.8/fits.png")
[[ ! -f $work/error/error.png ]] || extras+=(--image "$work/error/error.png")
[[ -n $corpus ]] || extras+=(--published "$recipe/published.tsv") # the synthetic task is the paper's
report 'Durations for HMM-LR' "${extras[@]}"
