# shellcheck shell=bash disable=SC2154 # common.sh lists the variables that a recipe has
# Data directories, and the words and grammars that go with them.

# Fill $out with synthetic sentences: the speech of a recipe that is given no corpus.
synthesise_sentences() {
  if $quick; then
    synth-corpus --train-speakers 12 --dev-speakers 2 --test-speakers 3 --utterances 15 "$out"
  else
    synth-corpus "$out"
  fi
}

# prepare_data [OPTION...]: fill $out with data directories, lexicon.txt, lm.arpa and mfcc.conf.
#   --with-dev             If the corpus has no dev/, hold out a fifth of the training speakers.
#   --synthesise FUNCTION  What makes the speech if there is no corpus.
#   --quick-train N        With --quick, keep so many of a real speaker's training utterances,
#   --quick-test N         and so many of their dev or test utterances.
prepare_data() {
  local with_dev=false synthesise=synthesise_sentences quick_train=12 quick_test=13 rest part file
  read_options "$@"
  if [[ -z $corpus ]]; then
    "$synthesise"
  elif is_own_corpus; then
    for file in train/text test/{wav.scp,text} lexicon.txt; do
      [[ -f $corpus/$file ]] || die "$corpus has train/, but no $file; add it"
    done
    for part in train dev test; do
      [[ -d $corpus/$part ]] || continue
      validate-data --check-audio=false "$corpus/$part" >&2 || true # later tools skip what they cannot use
      subset-data "$corpus/$part" "$out/$part"
    done
    for file in lexicon.txt lm.arpa.gz lm.arpa mfcc.conf; do
      [[ ! -f $corpus/$file ]] || cat "$corpus/$file" >"$out/${file%.gz}" # the tools know gzip by its content
    done
  elif [[ -n $public ]]; then
    import-corpus ${lexicon:+--lexicon "$lexicon"} "$public" "$corpus" "$out"
  else
    die "$corpus has no train/wav.scp; give a folder with the data directories train/ and test/, and lexicon.txt"
  fi
  if $quick && [[ -n $corpus ]]; then
    shrink train --num-speakers 24 --per-speaker "$quick_train"
    for part in dev test; do shrink "$part" --num-speakers 4 --per-speaker "$quick_test"; done
  fi
  if $with_dev && [[ ! -d $out/dev ]]; then hold_out_dev; fi
  [[ -f $out/lm.arpa ]] || train-lm --order 2 --vocabulary "$out/lexicon.txt" "$out/train/text" "$out/lm.arpa"
  [[ -f $out/mfcc.conf ]] || : >"$out/mfcc.conf"
}

# Move a fifth of the speakers of $out/train to $out/dev, or one of them if there are fewer than five.
hold_out_dev() {
  local speakers folds
  speakers=$(wc -l <"$out/train/spk2utt")
  folds=$((speakers < 5 ? speakers : 5))
  ((folds > 1)) || die "$corpus/train has one speaker, so none can be held out to choose settings; add a dev/"
  subset-data --fold "1/$folds" "$out/train" "$out/dev"
  shrink train --exclude-fold "1/$folds"
}

# shrink PART OPTION...: cut down the data directory $out/PART, if there is one.
shrink() {
  local part=$out/$1
  shift
  [[ -d $part ]] || return 0
  subset-data "$@" "$part" "$part.new"
  rm -r "$part" && mv "$part.new" "$part"
}

# combine_data TARGET SOURCE...: one data directory that has the utterances of those sources that exist.
combine_data() {
  local target=$1 table source files
  shift
  mkdir -p "$target"
  for table in wav.scp segments text utt2spk spk2gender utt2uniq utt2condition; do
    files=()
    for source; do [[ ! -f $source/$table ]] || files+=("$source/$table"); done
    [[ -z ${files[*]-} ]] || cat "${files[@]}" | first_of_each >"$target/$table"
  done
  [[ -f $target/segments ]] || return 0
  for source; do
    [[ -f $source/segments || ! -d $source ]] || whole_segments <"$source/wav.scp"
  done >>"$target/segments"
}

# has_connected_words TEXT: succeeds if any transcript has several words.
has_connected_words() { grep -qE '^[^ ]+ [^[:blank:]]+[[:blank:]]' "$1"; }

# words_of TEXT: print each word of the transcripts once.
words_of() { cut -s -d ' ' -f 2- "$1" | tr -s '[:blank:]' '\n' | first_of_each; }

# headwords LEXICON: print each word of a lexicon or a word list once, without CMUdict's comments and its marks like (2).
headwords() {
  LC_ALL=C sed -nE '/^;;;/d; s/^[[:space:]]*([^[:space:]]+).*/\1/; s/\([0-9]+\)$//; /[^[:space:]]/p' "$1" | first_of_each
}

# word_grammar RULE LEXICON: print BNF in which a sentence is RULE, and <word> is any headword.
word_grammar() {
  echo "<sentence> ::= $1"
  headwords "$2" | LC_ALL=C sed 's/[\\"]/\\&/g; s/.*/<word> ::= "&"/'
}
