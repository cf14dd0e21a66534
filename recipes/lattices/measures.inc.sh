# shellcheck shell=bash disable=SC2154 # common.sh lists the variables that a recipe has
# The stages that make, search and rescore lattices. SYSTEM and FEATURES are as in the common functions.

# cpu_timed NAME COMMAND...: run the command on one core, and record the processor time that it takes.
cpu_timed() {
  local TIMEFORMAT='%U %S'
  { time SPEECHKIT_JOBS=1 "${@:2}" 2>&3; } 3>&2 2>"$out/seconds"
  record time "$1" test cpu_seconds "$(tr , . <"$out/seconds" | awk '{ print $1 + $2 }')"
}

# make_lattices SYSTEM FEATURES: write $out/dev.h5 and $out/test.h5, and time the search with and without them.
make_lattices() {
  local system=(--config "$work/$1/search.conf" "$work/$1/model.h5" "$work/$1/graph.h5")
  decode --write-lattices "$out/dev.h5" "${system[@]}" "$2/dev.h5" "$out/dev.txt"
  decode --shard 1/4 "${system[@]}" "$2/dev.h5" /dev/null # so that no compiling is timed
  cpu_timed decode decode "${system[@]}" "$2/test.h5" "$out/test.txt"
  cpu_timed decode+lattices decode --write-lattices "$out/test.h5" "${system[@]}" "$2/test.h5" "$out/again.txt"
  score "$data/test" test test decode all
  record size lattices test arcs_per_frame "$(density "$out/test.h5")"
}

# density ARCHIVE: print the mean number of arcs that cover a frame.
density() { archive-info "$1" | awk '$1 == "depth" { print $2 }'; }

# search_lattices FOLDER 'WEIGHT ...': choose a weight on its dev.h5 for each search, and score them on its test.h5.
search_lattices() {
  local method weight
  for method in best mbr; do
    for weight in $2; do
      echo "--lm-weight=$weight" >"$out/$method-$weight.conf"
      [[ $method == best ]] || echo --mbr >>"$out/$method-$weight.conf"
      decode-lattices --config "$out/$method-$weight.conf" "$1/dev.h5" "$out/$method-$weight.txt"
      score "$data/dev" "$method-$weight" dev-weight "$method" "$weight"
      if $quick; then break; fi
    done
    choose "$method-" "$method"
    cpu_timed "$method" decode-lattices --config "$out/$method.conf" "$1/test.h5" "$out/$method.txt"
  done
  decode-lattices --oracle "$data/test/text" "$1/test.h5" "$out/oracle.txt"
  score "$data/test" best test best all --baseline decode --compare "$1/test.txt"
  score "$data/test" mbr test mbr all --baseline best --compare "$out/best.txt"
  score "$data/test" oracle test oracle all
}

# has_trigrams ARPA: succeeds if the model, which may be gzipped, has any.
has_trigrams() { grep -qE '^ngram +3 *= *[1-9]' < <(gzip -dcf <"$1"); }

# rescore_bigram SYSTEM FEATURES HYPOTHESES: decode with the language model cut down to a bigram, and rescore with
# the whole. HYPOTHESES are those of decoding the test set with the whole.
rescore_bigram() {
  local system=(--config "$work/$1/search.conf" "$work/$1/model.h5" "$out/graph.h5")
  gzip -dcf <"$data/lm.arpa" | awk -f "$recipe/bigram.awk" >"$out/bigram.arpa"
  make-graph "$work/$1/model.h5" "$data/lexicon.txt" "$out/bigram.arpa" "$out/graph.h5"
  decode --write-lattices "$out/bigram.h5" "${system[@]}" "$2/test.h5" "$out/bigram.txt"
  rescore-lattices "$out/bigram.arpa" "$data/lm.arpa" "$out/bigram.h5" "$out/rescored.h5" # compiles
  cpu_timed rescoring rescore-lattices "$out/bigram.arpa" "$data/lm.arpa" "$out/bigram.h5" "$out/rescored.h5"
  decode-lattices "$out/rescored.h5" "$out/rescored.txt"
  score "$data/test" bigram test bigram all
  score "$data/test" rescored test rescored all --baseline decode --compare "$3"
}
