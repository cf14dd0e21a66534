#!/usr/bin/env bash
# A pretrained network, Whisper, the MFCC ladder and train-recogniser in one table, on AN4, WaniKani, FSDD or TIMIT.
#
# --systems A,B runs only those. The table keeps the earlier rows of the others, and marks any from an older toolkit.
# The systems are network, network+lm, whisper-base, whisper-small, mfcc, mfcc-noisy, recogniser-5min, recogniser-15min,
# recogniser and recogniser-noisy.
# shellcheck source=recipes/common.sh
source "$(dirname "$0")/../common.sh"
# shellcheck source=recipes/pretrained/sets.inc.sh
source "$recipe/sets.inc.sh"
# shellcheck source=recipes/pretrained/systems.inc.sh
source "$recipe/systems.inc.sh"
# shellcheck source=recipes/pretrained/mfcc.inc.sh
source "$recipe/mfcc.inc.sh"
# shellcheck source=recipes/pretrained/table.inc.sh
source "$recipe/table.inc.sh"

systems=(network network+lm whisper-{base,small} mfcc{,-noisy} recogniser{-5min,-15min,,-noisy})
choose_systems "$@"
start --importers marked,words,any --resources noise -- ${rest[@]+"${rest[@]}"}
[[ $public != librispeech ]] || die "the network was trained on LibriSpeech, so no figure there means anything; give another corpus"
[[ $public != czech ]] || die "the Czech words are made up, so they cannot be recognised; give another corpus"

trigram=${corpus%/*}/LibriSpeech/lm.arpa.gz
[[ $public != timit ]] || depends_on "$(describe_folder "$trigram")"
stage data gather_data
stage sets make_sets
sets=$work/sets

# Each stage runs in a subshell, so that no system is out of date because of another.
for system in "${chosen[@]}"; do
  if suits "$system"; then (stage "$system" run_system "$system"); else echo "== $system does not suit this corpus" >&2; fi
done

depends_on "$(describe_outputs)"
stage scores score_systems
report 'Pretrained networks' >/dev/null
cat "$work/scores/table.md"
