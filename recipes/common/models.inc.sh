# shellcheck shell=bash disable=SC2154 # common.sh lists the variables that a recipe has
# Training, decoding and adapting, into $out. A SET is a data directory with its features: see features.inc.sh.
# A SYSTEM is the name of a stage that holds model.h5 and graph.h5, and perhaps options for decode: search.conf and tuned.conf.

# train_model SET OPTION...: train $out/model.h5, with these options of train-gmm.
train_model() { train-gmm "${@:2}" "$data/lexicon.txt" "$1/text" "$1.h5" "$out/model.h5"; }

# train_on_few DATA OPTION...: the same from 15 utterances of each speaker, which on a large corpus is enough for monophones.
train_on_few() {
  subset-data --per-speaker 15 "$1" "$out/few"
  with_deltas "$out/few" - | train-gmm "${@:2}" "$data/lexicon.txt" "$1/text" - "$out/model.h5"
}

# align_set SET: align it with this stage's model, into $out/ali.h5.
align_set() { align "$out/model.h5" "$data/lexicon.txt" "$1/text" "$1.h5" "$out/ali.h5"; }

# Make $out/graph.h5 from this stage's model and the language model.
build_graph() { make-graph "$out/model.h5" "$data/lexicon.txt" "$data/lm.arpa" "$out/graph.h5"; }

# set_search '--NAME=VALUE ...': the options of decode with which this stage's system is always run.
set_search() { tr ' ' '\n' <<<"$1" >"$out/search.conf"; }

# recognise SYSTEM ARCHIVE NAME [OPTION...]: decode into $out/NAME.txt and $out/NAME.ali.h5.
recognise() {
  local system=$work/$1 file configs=()
  for file in "$system"/{search,tuned}.conf; do [[ ! -f $file ]] || configs+=(--config "$file"); done
  decode ${configs[@]+"${configs[@]}"} "${@:4}" --write-alignment "$out/$3.ali.h5" \
    "$system/model.h5" "$system/graph.h5" "$2" "$out/$3.txt"
}

# estimate SYSTEM SET ALIGNMENT NAME [OPTION...]: estimate each speaker's transforms with est-fsmaplr, into $out/NAME.trans.h5.
estimate() {
  est-fsmaplr "${@:5}" --utt2spk "$2/utt2spk" --alignment "$3" "$work/$1/model.h5" "$2.h5" "$out/$4.trans.h5"
}

# adapted SET ALIGNMENT TRANSFORMS [OPTION...]: write the adapted features to standard output.
adapted() { apply-transform "${@:4}" --utt2spk "$1/utt2spk" --alignment "$2" "$3" "$1.h5" -; }

# adapt SYSTEM SET ALIGNMENT NAME [OPTION...]: estimate, and decode the adapted features.
adapt() {
  estimate "$@"
  adapted "$2" "$3" "$out/$4.trans.h5" | recognise "$1" - "$4"
}

# tune_weight SET 'WEIGHT ...': choose this stage's language-model weight, as $out/tuned.conf. --quick tries only the first.
tune_weight() {
  local weight system=${out##*/}
  for weight in $2; do
    echo "--lm-weight=$weight" >"$out/weight-$weight.conf"
    recognise "$system" "$1.h5" "weight-$weight" --lm-weight "$weight"
    score "$1" "weight-$weight" dev-weight "$system" "$weight"
    if $quick; then break; fi
  done
  choose weight- tuned
}

# tune_adapted_weight GMM SET ALIGNMENT 'WEIGHT ...' [OPTION...]: the same, after fMLLR. The options are apply-transform's.
tune_adapted_weight() {
  local part=${2##*/}
  estimate "$1" "$2" "$3" "$part" --classes 1
  ln -s "$2" "$out/$part"
  adapted "$2" "$3" "$out/$part.trans.h5" "${@:5}" >"$out/$part.h5"
  tune_weight "$out/$part" "$4"
}
