# shellcheck shell=bash disable=SC2154 # common.sh lists the variables that a recipe has
# A task after AURORA-2: strings of digits, in noises that training hears and in others that it does not.

# Fill $out with synthetic isolated digits.
synthesise_digits() {
  local size=(--train-speakers 16 --dev-speakers 4 --test-speakers 4 --utterances 80)
  if $quick; then size=(--train-speakers 6 --dev-speakers 1 --test-speakers 2 --utterances 30); fi
  printf '%s\n' zero one two three four five six seven eight nine >"$out/digits.txt"
  synth-corpus "${size[@]}" --sample-frequency 8000 --snr 50 --sentences "$out/digits.txt" "$out"
}

# Isolated words are joined into strings. Speech that is already connected stays as it is.
make_strings() {
  local part
  prepare_data --with-dev --synthesise synthesise_digits --quick-train 60 --quick-test 12
  is_own_corpus || echo --sample-frequency=8000 >"$out/mfcc.conf"
  if ! has_connected_words "$out/train/text"; then
    for part in train dev test; do
      mv "$out/$part" "$out/$part.words"
      join-data "$out/$part.words" "$out/$part"
    done
  fi
  words_of "$out/train/text" >"$out/words.txt"
}

# noises seen|unseen: print the noises that training hears, or the others, one on each line.
# Of a user's own recordings, every other one is unseen.
noises() {
  local file count=0 seen=(babble) unseen=()
  if [[ -z $noise ]]; then
    seen+=(white brown) unseen=(pink hum surf)
  elif [[ -f $noise/coffee-shop.ogg && -f $noise/train.ogg ]]; then
    seen+=("$noise"/{train,boat,rain}.ogg) unseen=("$noise"/{coffee-shop,city,wind,storm}.ogg)
  else
    for file in "$noise"/*.{wav,flac,ogg,opus,mp3,sph}; do
      if ((count++ % 2)); then seen+=("$file"); else unseen+=("$file"); fi
    done
    ((count)) || die "--noise $noise holds no recordings; give a folder of WAV, FLAC, Ogg or MP3 files"
  fi
  if $quick; then seen=("${seen[@]:0:2}") unseen=("${unseen[@]:0:2}"); fi
  if [[ $1 == seen ]]; then printf '%s\n' "${seen[@]}"; else printf '%s\n' "${unseen[@]}"; fi
}

# mix SOURCE NAME SPAN SNRS EVERY_SNR seen|unseen: a copy of SOURCE for each of those noises, together in $out/NAME.
# It gets the tables utt2noise, and utt2env, whose labels are like city_10.
mix() {
  local source name names=' ' copies=() target=$out/$2 adding
  while IFS= read -r -u 4 source; do
    name=${source##*/} && name=${name%.*} && name=${name//[^[:alnum:]-]/-}
    [[ $name == [[:alpha:]]* ]] || name=noise-$name
    while [[ $names == *" $name "* ]]; do name+=-2; done
    names+="$name " adding=(--noise "$source") copies+=("$target.$name")
    [[ $source != babble ]] || adding=(--babble "$data/train")
    augment-data "${adding[@]}" --noise-span "$3" --snr "$4" --every-snr="$5" --suffix "_$2_${name}_{condition}" \
      --seed ${#copies[@]} "$1" "$target.$name"
    mkdir -p "$target"
    for_each_key "& $name" <"$target.$name/utt2condition" >>"$target/utt2noise"
    sed "s/ / ${name}_/" "$target.$name/utt2condition" >>"$target/utt2env"
  done 4< <(noises "$6")
  combine_data "$target" "${copies[@]}"
}

# Make the data directories train, multi (train, clean and noisy), dev, and test with its parts seen, unseen and clean.
# Stretches of noise never overlap between training and test, or between dev and test.
add_noise() {
  local snrs=20,15,10,5,0
  if $quick; then snrs=15,5; fi
  mix "$data/train" stereo 0:0.6 "$($quick && echo "$snrs" || echo 20,15,10,5)" false seen
  mix "$data/dev" dev 0:0.5 "$snrs" false unseen
  mix "$data/test" seen 0.6:1 "$snrs" true seen
  mix "$data/test" unseen 0.5:1 "$snrs" true unseen
  subset-data "$data/test" "$out/clean"
  combine_data "$out/test" "$out"/{seen,unseen,clean}
  # Clean speech is one more training environment.
  combine_data "$out/multi" "$out/stereo" "$data/train"
  for_each_key '& &' <"$data/train/text" >>"$out/multi/utt2uniq"
  for_each_key '& clean' <"$data/train/text" | cat "$out/stereo/utt2env" - >"$out/multi/utt2env"
  subset-data "$data/train" "$out/train"
}
