# shellcheck shell=bash disable=SC2154 # common.sh lists the variables that a recipe has
# The speech at each rate, its grammar, and the acoustic model.
# $data holds train/, dev-RATIO/ and test-RATIO/, where a ratio is the length of the speech over its natural length.

# speed_of RATIO: print its reciprocal.
speed_of() { awk -v ratio="$1" 'BEGIN { printf "%.6f", 1 / ratio }'; }

# say PART RATIO SENTENCES: one synthetic voice says each line once.
say() {
  synth-corpus --language japanese --lexicon "$out/lexicon.txt" --train-speakers 1 --dev-speakers 0 --test-speakers 0 \
    --tract-length 17.5 --pitch 120 --snr 30 --speaking-rate "$(speed_of "$2")" \
    --sentences "$3" --utterances "$(grep -c '' "$3")" "$out/speech/$1"
  subset-data "$out/speech/$1/train" "$out/$1"
}

# synthetic_task RATIO...: the paper's task, with slow isolated words for training and phrases for testing.
synthetic_task() {
  local every=1 dev=300 test=279 ratio
  if $quick; then every=3 dev=15 test=30; fi
  cp "$root/conf/phrases_ja.jsgf" "$out/grammar"
  cp "$root/conf/phrases_ja.lexicon" "$out/lexicon.txt"
  headwords "$out/lexicon.txt" | every_nth "$every" >"$out/train.txt"
  grammar-info --sample "$dev" --seed 2 "$out/grammar" "$out/lexicon.txt" >"$out/dev.txt"
  grammar-info --sample "$test" --seed 1 "$out/grammar" "$out/lexicon.txt" >"$out/test.txt"
  say train 1.0 "$out/train.txt"
  for ratio; do
    say "dev-$ratio" "$ratio" "$out/dev.txt"
    say "test-$ratio" "$ratio" "$out/test.txt"
  done
}

# recorded_task 1.0 RATIO...: the corpus, with dev and test also sped up to each ratio.
recorded_task() {
  local part ratio given=("$corpus"/grammar.*)
  prepare_data --with-dev --quick-train 400 --quick-test 30
  if is_own_corpus; then
    if [[ -n ${given[*]-} ]]; then cat "${given[0]}"; else word_grammar '<word>+' "$out/lexicon.txt"; fi
  elif [[ $public == an4 ]]; then
    cat "$root/conf/an4.jsgf"
  else
    for part in train dev test; do shrink "$part" --gender f; done # as in the paper, one speaker trains and is tested
    word_grammar '<word>' "$out/words.txt"
  fi >"$out/grammar"
  for part in dev test; do
    subset-data "$out/$part" "$out/$part-1.0"
    for ratio in "${@:2}"; do augment-data --tempo "$(speed_of "$ratio")" "$out/$part" "$out/$part-$ratio"; done
  done
}

# discrete_hmms SET PHONES: the paper's model. Those phones get models of their own at the start of a word.
discrete_hmms() {
  local effort=()
  if $quick; then effort=(--iterations 5); fi
  train-vq ${effort[@]+"${effort[@]}"} "$1.h5" "$out/codebooks.h5"
  train-discrete ${effort[@]+"${effort[@]}"} --word-initial-phones "$2" \
    "$data/lexicon.txt" "$1/text" "$1.h5" "$out/codebooks.h5" "$out/model.h5"
}

# triphones SET: a GMM-HMM, for a corpus of many speakers.
triphones() {
  train_model "$1" --gaussians 2000
  align_set "$1"
  mv "$out/ali.h5" "$out/mono.ali.h5"
  train_model "$1" --alignment "$out/mono.ali.h5" --leaves 1800 --gaussians 4000 --iterations 20 --method baum-welch
}
