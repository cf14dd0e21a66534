#!/usr/bin/env bash
# How good align-corpus is. On TIMIT or the Czech words: its boundaries against those that people marked, beside MFA's
# and PocketSphinx's if they are installed. On synthetic speech: phone boundaries. On FSDD: joins between digits.
# On LibriSpeech or a corpus of your own: whether confidence finds wrong transcripts, and whether one long recording
# aligns as its parts do.
# shellcheck source=recipes/common.sh
source "$(dirname "$0")/../common.sh"
# shellcheck source=recipes/alignment/folders.inc.sh
source "$recipe/folders.inc.sh"
# shellcheck source=recipes/alignment/marked.inc.sh
source "$recipe/marked.inc.sh"
# shellcheck source=recipes/alignment/peers.inc.sh
source "$recipe/peers.inc.sh"
start --importers marked,librispeech,fsdd --resources noise,lexicon -- "$@"

# ---- Boundaries that people marked ----

in_noise() {
  local sounds=(${noise:+"$noise"/coffee-shop.*}) condition=coffee-shop-5dB label=$label
  if [[ -z ${sounds[*]-} ]]; then sounds=("${noise:-pink}") condition=noise-5dB; fi
  [[ -n $noise ]] || label+=+synthetic-noise
  augment-data --noise "${sounds[0]}" --snr 5 "$data/all" "$out/noisy"
  as_folder "$out/noisy" "$out/recordings"
  align_marked no-options "$condition" "$out/recordings"
}

# Each draw is aligned alone. The draws of a half are pooled, and so are the same files from the run on everything.
ten_files() {
  local files=("$data"/test/*/*.TextGrid) part draw
  for part in dev test; do
    for ((draw = 0; draw < 10 && draw < ${#files[@]} / 10; draw++)); do
      draw_ten "$part" "$draw" | copy_files "$data/recordings" "$out/recordings/$part/$draw" wav lab
      draw_ten "$part" "$draw" | copy_files "$data/$part" "$out/marked/$part" TextGrid
      align-corpus --lexicon "$data/lexicon.txt" "$out"/{recordings,aligned}/"$part/$draw"
    done
    score_boundaries "$part-ten" ten-files clean "$out/marked/$part" "$out/aligned/$part"
    score_boundaries "$part-ten" lexicon clean "$out/marked/$part" "$work/lexicon/aligned"
  done
}

# with_corrections STAGE [OPTION...]: repeat that stage's run with twenty corrected files, which are not scored.
with_corrections() {
  count_cpu "$out/seconds" align-corpus "${@:2}" --corrected "$data/corrected" "$data/recordings" "$out/aligned"
  score_boundaries dev-rest "$1" clean "$data/dev-rest" "$work/$1/aligned"
  score_boundaries dev-rest corrected clean "$data/dev-rest" "$out/aligned"
  score_boundaries test corrected clean "$data/test" "$out/aligned"
  record_cpu corrected clean "$out/seconds"
}

if [[ $public == timit || $public == czech ]]; then
  stage data lay_out
  stage lexicon align_marked lexicon clean "$data/recordings" --lexicon "$data/lexicon.txt"
  stage flat-start align_marked flat-start clean "$data/recordings" --lexicon "$data/lexicon.txt" --flat-start
  if [[ $public == timit ]]; then
    stage no-options align_marked no-options clean "$data/recordings"
    stage noise in_noise
    stage corrected with_corrections no-options
    peer_stage pocketsphinx
  else
    stage ten-files ten_files
    stage corrected with_corrections lexicon --lexicon "$data/lexicon.txt"
  fi
  peer_stage mfa
  report 'Boundaries against those that people marked'
  exit
fi

# ---- Corpora without marks ----

whole=(--pad 0 --max-pause 0 --floor inf) # join-data then adds nothing to the audio

# A corpus of the user's own is rewritten with one audio file for each utterance.
prepare_files() {
  local part
  prepare_data --with-dev --quick-train 60
  is_own_corpus || return 0
  for part in train dev test; do
    mv "$out/$part" "$out/$part.given"
    join-data --max-length 1 "${whole[@]}" "$out/$part.given" "$out/$part"
  done
}
stage data prepare_files

# ---- Phone boundaries, against the synthesiser's ----

boundaries() {
  combine_data "$out/all" "$data"/{train,test}
  align_data all
  awk -f "$recipe/boundary_errors.awk" side=true unit=word "$data"/{train,test}/words.ctm unit=phone "$data"/{train,test}/phones.ctm \
    side=aligned unit=word "$out/all.aligned/words.ctm" unit=phone "$out/all.aligned/phones.ctm" |
    record_within boundaries 10 20 50
}
[[ -n $corpus ]] || stage boundaries boundaries

# ---- Word boundaries, against the places where FSDD's digits were joined ----

joins() {
  combine_data "$out/all" "$data"/{train,dev,test}
  join-data --min-length 3 "${whole[@]}" "$out/all" "$out/strings"
  align_data strings
  part_starts "$out/all" "$out/strings" | awk -f "$recipe/join_errors.awk" "$out/strings.aligned/words.ctm" - |
    record_within joins 20 50
}
[[ $public != fsdd ]] || stage joins joins

# ---- Whether confidence finds wrong transcripts. Training meets them too. ----

wrong_transcripts() {
  local kind
  subset-data "$data/train" "$out/spoilt"
  kinds=$out/kinds awk -f "$recipe/spoil.awk" "$data/train/text" "$data/train/text" >"$out/spoilt/text"
  align_data spoilt
  for kind in swapped halved all; do
    record wrong-transcripts align-corpus "$kind" auc \
      "$(awk -v kind="$kind" -f "$recipe/auc.awk" "$out/spoilt.aligned/confidence.tsv" "$out/kinds")"
  done
}
[[ $public == fsdd ]] || stage wrong wrong_transcripts

# ---- Dev and test as one speaker: utterance by utterance, and then as one recording with one transcript ----

long_recording() {
  local model=(--model "$work/wrong/spoilt.aligned/model.h5") measure=()
  combine_data "$out/parts" "$data"/{dev,test}
  rm -f "$out/parts/spk2gender"
  for_each_key '& all' <"$out/parts/text" >"$out/parts/utt2spk"
  join-data --min-length 10000 --max-length 10000 "${whole[@]}" "$out/parts" "$out/long"
  align_data parts "${model[@]}"
  as_folder "$out/long" "$out/long.folder"
  if env time -f %M true 2>/dev/null; then measure=(env time -f %M -o "$out/peak" "$python" -P -m speechkit); fi
  timed long-cost align-corpus all ${measure[@]+"${measure[@]}"} \
    align-corpus --lexicon "$data/lexicon.txt" "${model[@]}" "$out"/long.{folder,aligned}
  [[ ! -f $out/peak ]] || record long-cost align-corpus all peak_mb $(($(cat "$out/peak") / 1024))
  part_starts "$out/parts" "$out/long" |
    awk -f "$recipe/long_errors.awk" input=text "$out/parts/text" input=parts "$out/parts.aligned/words.ctm" \
      input=long "$out/long.aligned/words.ctm" input=starts - | record_within long 20 50
}
[[ $public == fsdd ]] || stage long long_recording

report 'Alignment of a folder'
