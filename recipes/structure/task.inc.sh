# shellcheck shell=bash disable=SC2154 # common.sh lists the variables that a recipe has
# The speech, and the trials: one speaker trains, and the others are tested.

# say FOLDER TAKES OPTION...: each speaker says every word so many times. The rest is the synthesiser's default.
say() {
  synth-corpus --language japanese --lexicon "$data/lexicon.txt" --sentences "$data/words.txt" \
    --utterances $(($2 * $(wc -l <"$data/words.txt"))) --train-speakers 1 --dev-speakers 0 --test-speakers 0 "${@:3}" "$1"
}

# The orderings of the five Japanese vowels. Sixteen speakers are in train and test, and eight more in dev.
synthesise_vowels() {
  local every=1 takes=5 speakers=8
  if $quick; then every=10 takes=3 speakers=4; fi
  printf '%s\n' {a,i,u,e,o}{a,i,u,e,o}{a,i,u,e,o}{a,i,u,e,o}{a,i,u,e,o} | grep -v '\(.\).*\1' | every_nth "$every" >"$out/words.txt"
  sed 's/./ &/g' "$out/words.txt" | paste -d '\0' "$out/words.txt" - >"$out/lexicon.txt"
  say "$out/takes" "$takes" --train-speakers "$speakers" --test-speakers "$speakers"
  say "$out/once" 1 --dev-speakers "$speakers"
  subset-data "$out/takes/train" "$out/train"
  subset-data "$out/takes/test" "$out/test"
  subset-data "$out/once/dev" "$out/dev"
}

# speakers PART: its speakers, with men and women in turn where that is known.
speakers() {
  awk 'FILENAME ~ /spk2gender$/ { gender[$1] = $2; next } !seen[$2]++ { print ++rank[gender[$2]], gender[$2], $2 }' \
    "$data/$1"/spk2gende[r] "$data/$1/utt2spk" | LC_ALL=C sort -k1,1n -k2,3 | cut -d ' ' -f 3
}

# trials PART: the references of every trial in trials-PART/. Trial N has N- before each key.
trials() {
  local folder=$out/trials-$1 number=0 trainer
  mkdir "$folder"
  while IFS= read -r trainer; do
    number=$((number + 1))
    drop_listed <(printf '%s\n' "$trainer") 2 <"$out/$1/utt2spk" | sed "s/^/$number-/; s/ / $number-/" >>"$folder/utt2spk"
    sed "s/^/$number-/" "$out/$1/text" | keep_listed "$folder/utt2spk" >>"$folder/text"
    [[ ! -f $out/$1/spk2gender ]] || sed "s/^/$number-/" "$out/$1/spk2gender" >>"$folder/spk2gender"
  done <"$out/trainers"
  [[ -s $folder/utt2spk ]] || die "$1 has only the training speaker; add the recordings of another"
}

# train-N/ is the Nth trainer's speech, and others/ that of everyone who is tested in experiment A.
prepare_trials() {
  local most=6 number=0 trainer
  prepare_data --with-dev --synthesise synthesise_vowels --quick-train 40 --quick-test 20
  if [[ $public == fsdd ]]; then cp "$root/conf/mfcc_8k.conf" "$out/mfcc.conf"; fi
  ! has_connected_words "$out/train/text" || die "a training transcript has several words; this recipe is for isolated ones"
  words_of "$out/train/text" >"$out/spoken.txt"
  word_grammar '<word>' "$out/spoken.txt" >"$out/grammar"
  if [[ -z $corpus ]]; then most=1; elif $quick; then most=2; fi
  speakers train | sed -n "1,${most}p" >"$out/trainers"
  while IFS= read -r trainer; do
    subset-data --spk-list <(printf '%s\n' "$trainer") "$out/train" "$out/train-$((++number))"
  done <"$out/trainers"
  subset-data --spk-list "$out/trainers" "$out/train" "$out/trainers.data"
  if [[ -z $corpus ]]; then combine_data "$out/others" "$out"/{train,test}; else subset-data "$out/test" "$out/others"; fi
  trials dev
  trials others
}

# split_words DATA...: every sixth word is new. List the utterances of each data directory in $out/DATA.{known,new}.
split_words() {
  local part
  LC_ALL=C sort "$data/spoken.txt" | every_nth 6 1 >"$out/new.words"
  for part; do
    keep_listed "$out/new.words" 2 <"$data/$part/text" >"$out/$part.new"
    drop_listed "$out/new.words" 2 <"$data/$part/text" >"$out/$part.known"
  done
}

# takes SPEAKERS COUNT: print the transcripts of the first takes of each new word by each speaker of that list.
takes() {
  look_up "$data/train/utt2spk" <"$out/train.new" | keep_listed "$1" 3 | awk -v most="$2" '++takes[$2, $3] <= most { print $1, $2 }'
}
