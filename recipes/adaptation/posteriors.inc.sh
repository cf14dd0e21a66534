# shellcheck shell=bash disable=SC2154,SC2034 # common.sh lists the variables that a recipe has
# The stages of lattices.sh and lattices_dev.sh. A stage named CONDITION holds the set `speech`, and its first pass.

readonly conditions=(plain voice noise)

# degraded_first_pass PART CONDITION EXPERIMENT: make the set $out/speech, and decode it into none.txt, none.ali.h5 and lat.h5.
# `voice` moves the formants further from those of training, and `noise` adds pink noise.
degraded_first_pass() {
  local front_end=with_deltas shift=(--speed 1.15 --tempo 0.87)
  [[ $label != librispeech ]] || front_end=spliced
  [[ $1 == test ]] || shift=(--speed 0.87 --tempo 1.15)
  case $2 in
    plain) ln -s "$data/$1" "$out/speech" ;;
    voice) augment-data "${shift[@]}" "$data/$1" "$out/speech" ;;
    noise) augment-data --noise pink --snr 15 "$data/$1" "$out/speech" ;;
  esac
  "$front_end" "$out/speech" "$out/speech.h5"
  recognise model "$out/speech.h5" none --max-failed 100 --write-lattices "$out/lat.h5"
  score "$out/speech" none "$3" none "$2" --mode all
}

# second_pass CONDITION NAME METHOD OPTION...: adapt to each speaker with these options, and decode into $out/NAME.txt.
second_pass() {
  local set=$work/$1/speech tool
  case $3 in
    vtln) tool=(est-vtln-warp) ;;
    fmllr) tool=(est-fsmaplr) ;;
    auto) tool=(est-adaptation) ;;
  esac
  "${tool[@]}" "${@:4}" --max-failed 100 --utt2spk "$set/utt2spk" "$work/model/model.h5" "$set.h5" "$out/$2.trans.h5"
  recognise model "$set.h5" "$2" --max-failed 100 --transform "$out/$2.trans.h5" --utt2spk "$set/utt2spk"
}

# from_best_path CONDITION EXPERIMENT METHOD: adapt from the first pass's alignment, and score that.
from_best_path() {
  second_pass "$1" "$3-best" "$3" --alignment "$work/$1/none.ali.h5"
  score "$work/$1/speech" "$3-best" "$2" "$3-best" "$1" --mode all
}

# against_best_path CONDITION EXPERIMENT METHOD NAME OPTION...: adapt with these options, and compare with from_best_path.
against_best_path() {
  second_pass "$1" "$3-$4" "$3" "${@:5}"
  score "$work/$1/speech" "$3-$4" "$2" "$3-$4" "$1" --mode all --baseline "$3-best" --compare "$out/$3-best.txt"
}

# compare_supervision CONDITION METHOD...: each method from the best path, from the lattice and from the true transcript.
compare_supervision() {
  local method set=$work/$1/speech
  align --max-failed 100 "$work/model/model.h5" "$data/lexicon.txt" "$set/text" "$set.h5" "$out/true.ali.h5"
  for method in "${@:2}"; do
    from_best_path "$1" supervision "$method"
    against_best_path "$1" supervision "$method" lattice --lattices "$work/$1/lat.h5"
    against_best_path "$1" supervision "$method" true --alignment "$out/true.ali.h5"
  done
}

# compare_scales CONDITION METHOD SCALE...: the method from the best path, and from the lattice at each posterior scale.
compare_scales() {
  local scale
  from_best_path "$1" dev-scale "$2"
  for scale in "${@:3}"; do
    against_best_path "$1" dev-scale "$2" "$scale" --lattices "$work/$1/lat.h5" --posterior-scale "$scale"
  done
}
