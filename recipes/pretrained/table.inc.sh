# shellcheck shell=bash disable=SC2154 # common.sh lists the variables that a recipe has
# Scoring every system that has run on the present speech, in this run or an earlier one.

# Print those systems, one on each line.
finished_systems() {
  local system speech
  speech=$(describe_speech)
  for system in "${systems[@]}"; do
    [[ ! -f $work/$system/speech || $(<"$work/$system/speech") != "$speech" ]] || echo "$system"
  done
}

describe_outputs() {
  local system
  for system in $(finished_systems); do cksum "$work/$system"/*.{txt,cpu}; done
}

# title_of SYSTEM: print its name in the results, with Whisper's precision or a mark if the toolkit has changed since it ran.
title_of() {
  if [[ -f $work/$1/precision ]]; then
    echo "$1 ($(<"$work/$1/precision"))"
  elif [[ $(<"$work/$1/toolkit") != "$toolkit" ]]; then
    echo "$1 (older toolkit)"
  else
    echo "$1"
  fi
}

# collect SYSTEM CONDITION: put the hypotheses in $out/plain/CONDITION/ and $out/normalised/CONDITION/, beside their `text`.
# Whisper writes figures and punctuation, so it has no plain score. Japanese has no normalised one.
collect() {
  local plain=$out/plain/$2 normalised=$out/normalised/$2
  mkdir -p "$plain" "$normalised"
  if [[ $2 == both ]]; then
    cat "$sets"/test/?-?/text >"$plain/text"
    cat "$work/$1"/?-?.txt >"$plain/$1.txt"
    cat "$sets"/test/?-?/utt2spk >"$plain/groups"
    return
  fi
  cp "$sets/test/$2/text" "$plain"
  [[ $1 == whisper-* ]] || cp "$work/$1/$2.txt" "$plain/$1.txt"
  [[ $public == wanikani ]] || "$python" "$recipe/normalise.py" "$plain/text" "$work/$1/$2.txt" "$normalised"/{text,"$1.txt"}
}

# score_system SYSTEM CONDITION plain|normalised: its WER, and paired tests against the strongest baselines before it.
score_system() {
  local folder=$out/$3/$2 options=() baselines=(whisper-small mfcc) baseline
  [[ -f $folder/$1.txt ]] || return 0
  [[ $2 != both ]] || options=(--balance "$folder/groups")
  [[ $2 != noise ]] || baselines+=(mfcc-noisy)
  [[ $1 != network+lm ]] || baselines+=(network)
  score "$folder" "$3/$2/$1" "$3" "$(title_of "$1")" "$2" ${options[@]+"${options[@]}"}
  for baseline in "${baselines[@]}"; do
    [[ $baseline != "$1" && -f $folder/$baseline.txt ]] || continue
    compute-wer --ignore-case --corpus "$label" --experiment "$3" --system "$(title_of "$1")" --condition "$2" \
      ${options[@]+"${options[@]}"} --baseline "$(title_of "$baseline")" --compare "$folder/$baseline.txt" \
      --write-comparison "$(next_row).$baseline.comparison" "$folder"/{text,"$1.txt"} >"$folder/$1.against-$baseline"
  done
}

# Fill $out with the rows of results, and with table.md.
score_systems() {
  local finished condition system step file toolkit pooled=''
  finished=$(finished_systems) toolkit=$(describe_toolkit | cut -d ' ' -f 1,2 | cksum)
  [[ -n $finished ]] || die "none of the chosen systems suits this corpus; choose others with --systems"
  [[ $public != wanikani ]] || pooled=both
  for condition in $(conditions) $pooled; do
    for system in $finished; do collect "$system" "$condition"; done
    for system in $finished; do
      score_system "$system" "$condition" normalised
      score_system "$system" "$condition" plain
      for step in training recognition; do
        file=$work/$system/$condition.$step.cpu
        [[ ! -f $file ]] || record "$step" "$(title_of "$system")" "$condition" cpu-seconds "$(tr , . <"$file" | awk '{ print $1 + $2 }')"
      done
    done
  done
  awk -F '\t' -f "$recipe/table.awk" "$out"/scores/*.result >"$out/table.md"
}
