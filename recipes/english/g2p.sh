#!/usr/bin/env bash
# Trains the built-in grapheme-to-phoneme model on CMUdict, and tests the same settings on a held-out tenth.
# The model is WORK/model/english-g2p.h5, and ships as speechkit/data/english-g2p.h5.
# --lexicon is cmudict.dict or its folder. --corpus is LibriSpeech, and only weights the test of restored stress.
# shellcheck source=recipes/common.sh
source "$(dirname "$0")/../common.sh"

# `start` takes --lexicon only with a corpus, and this recipe needs none.
cmudict='' others=()
while (($#)); do
  case $1 in
    --lexicon=*) cmudict=${1#*=} ;;
    --lexicon) cmudict=${2-} && shift $(($# > 1)) ;;
    *) others+=("$1") ;;
  esac
  shift
done
start --importers librispeech --resources lexicon -- ${others[@]+"${others[@]}"}
cmudict=${cmudict:-${corpus:+${corpus%/*}/cmudict}}
[[ ! -d $cmudict ]] || cmudict+=/cmudict.dict
[[ -f $cmudict ]] || die "found no CMUdict${cmudict:+ at $cmudict}; give --lexicon cmudict.dict, from github.com/cmusphinx/cmudict"
label=cmudict
depends_on "$(cat -- "$cmudict" "$recipe/restored_stress.py" | cksum)"

copy_lexicon() {
  if $quick; then every_nth 40; else cat; fi <"$cmudict" >"$out/lexicon.txt"
}
stage data copy_lexicon

test_on_held_out() {
  local condition value low high count
  train-g2p --hold-out 0.1 "$data/lexicon.txt" "$out/g2p.h5" 2>&1 | tee "$out/log" >&2
  sed -nE 's/.*: ([a-z]+) ([a-z]+): (.*)% right .* interval (.*) to (.*)\), .* of ([0-9]+) .*/\1-\2 \3 \4 \5 \6/p' "$out/log" |
    while read -r condition value low high count; do
      printf '%s\t%s\t%s\t%s\t%s\t%s\t%s\t%s\t%s\n' corpus experiment system condition metric value low high count \
        "$label" held-out g2p "$condition" top1 "$value" "$low" "$high" "$count" >"$(next_row).result"
    done
}
stage held_out test_on_held_out

train_on_all() {
  local condition value count
  train-g2p "$data/lexicon.txt" "$out/english-g2p.h5"
  "${SPEECHKIT_PYTHON:-$root/.venv/bin/python}" "$recipe/restored_stress.py" "$out/english-g2p.h5" "$data/lexicon.txt" "$corpus" |
    while read -r condition value count; do record restored-stress g2p "$condition" top1 "$value" "$count"; done
}
stage model train_on_all

report 'English pronunciations from spelling'
