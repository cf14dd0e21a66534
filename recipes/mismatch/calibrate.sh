#!/usr/bin/env bash
# Fits the weights of align-corpus's confidence on the dev speakers, and prints them.
# shellcheck source=recipes/common.sh
source "$(dirname "$0")/../common.sh"
start --importers librispeech --resources noise,lexicon -- "$@"
# shellcheck source=recipes/mismatch/conditions.inc.sh
source "$recipe/conditions.inc.sh"

stage data prepare_data --with-dev
stage recordings make_recordings dev 0:0.5 clean noise rough

fit_weights() {
  align_recordings clean right
  "$python" "$recipe/calibrate.py" "$out/clean.right" "$work"/recordings/{clean,noise,rough} >"$out/weights"
}
stage weights fit_weights
cat "$work/weights/weights"
