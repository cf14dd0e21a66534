# shellcheck shell=bash disable=SC2154 # common.sh lists the variables that a recipe has
# The training and test sets. A test set is named after its condition in the table.
#   train/all, train/5min, train/15min, train/noisy    and test/clean, test/noise
#   across genders: train/m-f, train/f-m               and test/m-f, test/f-m

python=${SPEECHKIT_PYTHON:-$root/.venv/bin/python}

# Fill $out as prepare_data does. TIMIT gets only test/, and the trigram of LibriSpeech if that is beside it.
gather_data() {
  if [[ $public == timit ]]; then
    "$python" "$recipe/timit_test.py" "$corpus" "$out/test"
    if $quick; then shrink test --num-utterances 8; fi
    [[ ! -f $trigram ]] || cp "$trigram" "$out/lm.arpa"
    return
  fi
  local per_speaker=(--quick-train 6 --quick-test 3)
  [[ $public != wanikani && $public != fsdd ]] || per_speaker=(--quick-train 150 --quick-test 10)
  prepare_data "${per_speaker[@]}"
  [[ $public != fsdd ]] || cp "$root/conf/mfcc_8k.conf" "$out/mfcc.conf"
  if [[ ! -f $out/words.txt ]] && ! has_connected_words "$out/train/text" && ! has_connected_words "$out/test/text"; then
    headwords "$out/lexicon.txt" >"$out/words.txt"
  fi
}

# noises seen|unseen: print the noises that training hears, or the others, one on each line.
# Of a user's own recordings, every other one is unseen.
noises() {
  local file count=0 seen=() unseen=()
  if [[ -z $noise ]]; then
    seen=(white brown) unseen=(pink hum surf)
  elif [[ -f $noise/coffee-shop.ogg && -f $noise/train.ogg ]]; then
    seen=("$noise"/{train,boat,rain}.ogg) unseen=("$noise"/{coffee-shop,city,wind,storm}.ogg)
  else
    for file in "$noise"/*.{wav,flac,ogg,opus,mp3,sph}; do
      if ((count++ % 2)); then seen+=("$file"); else unseen+=("$file"); fi
    done
    ((count > 1)) || die "--noise $noise holds fewer than two recordings; give one for training and one for testing"
  fi
  if [[ $1 == seen ]]; then printf '%s\n' "${seen[@]}"; else printf '%s\n' "${unseen[@]}"; fi
}

# in_unseen_noise DATA TARGET: one copy of DATA at 10 dB. Each speaker stays in one noise, which adaptation can then learn.
in_unseen_noise() {
  local kind kinds=() folds fold
  noises unseen >"$out/noises"
  while IFS= read -r kind; do kinds+=("$kind"); done <"$out/noises"
  folds=$(wc -l <"$1/spk2utt")
  folds=$((folds < ${#kinds[@]} ? folds : ${#kinds[@]}))
  for ((fold = 1; fold <= folds; fold++)); do
    if ((folds > 1)); then subset-data --fold "$fold/$folds" "$1" "$out/part"; else subset-data "$1" "$out/part"; fi
    augment-data --noise "${kinds[fold - 1]}" --noise-span 0.5:1 --snr 10 "$out/part" "$out/unseen/$fold"
    rm -r "$out/part"
  done
  combine_data "$out/part" "$out"/unseen/*
  subset-data "$out/part" "$2"
  rm -r "$out/part"
}

# half_in_seen_noise DATA TARGET: one copy of DATA, with every other utterance in a seen noise at 5, 10 or 15 dB.
# The noisy half of a voice is a speaker of its own in TARGET/utt2environment, for the MFCC ladder.
half_in_seen_noise() {
  local kind mixing=()
  noises seen >"$out/noises"
  while IFS= read -r kind; do mixing+=(--noise "$kind"); done <"$out/noises"
  (($(wc -l <"$1/spk2utt") < 7)) || mixing+=(--babble "$1") # babble is six other speakers
  every_nth 2 <"$1/utt2spk" >"$out/half"
  subset-data --utt-list "$out/half" "$1" "$out/part"
  augment-data "${mixing[@]}" --snr 5,10,15 --suffix= "$out/part" "$out/seen"
  rm -r "$out/part" "$out"/seen/utt2{uniq,condition}
  subset-data --exclude-utt-list "$out/half" "$1" "$out/quiet"
  combine_data "$out/part" "$out/quiet" "$out/seen"
  { cat "$out/quiet/utt2spk" && sed 's/$/_noisy/' "$out/half"; } >"$out/part/utt2environment"
  subset-data "$out/part" "$2"
  rm -r "$out"/{part,quiet,half}
}

# Make train/5min and train/15min, if the training set is longer: random utterances, in proportion to those minutes.
smaller_sets() {
  local seconds minutes utterances
  seconds=$(mfccs "$data/train" | audio_seconds - 0.01)
  utterances=$(wc -l <"$data/train/utt2spk")
  for minutes in 5 15; do
    ((minutes * 60 < ${seconds%.*})) || continue
    subset-data --num-utterances $((utterances * minutes * 60 / ${seconds%.*})) "$data/train" "$out/train/${minutes}min"
  done
}

# Fill $out with every set that suits the corpus.
make_sets() {
  local way
  mkdir "$out"/{train,test}
  if [[ $public == wanikani ]]; then
    for way in m-f f-m; do
      subset-data --gender "${way%-*}" "$data/train" "$out/train/$way"
      subset-data --gender "${way#*-}" "$data/test" "$out/test/$way"
    done
    return
  fi
  subset-data "$data/test" "$out/test/clean"
  [[ $public != timit ]] || return 0
  subset-data "$data/train" "$out/train/all"
  smaller_sets
  [[ $public != fsdd ]] || return 0
  in_unseen_noise "$out/test/clean" "$out/test/noise"
  half_in_seen_noise "$out/train/all" "$out/train/noisy"
}
