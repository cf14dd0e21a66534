#!/usr/bin/env bash
# The conditions of lattices.sh on dev, which is where the default of --posterior-scale was chosen.
# shellcheck source=recipes/common.sh
source "$(dirname "$0")/../common.sh"
# shellcheck source=recipes/adaptation/amounts.inc.sh
source "$recipe/amounts.inc.sh"
# shellcheck source=recipes/adaptation/posteriors.inc.sh
source "$recipe/posteriors.inc.sh"
start --importers librispeech,an4 --resources lexicon -- "$@"

stage data prepare_task dev
stage model train_triphones dev

read -ra scales < <($quick && echo 0.2 || echo 1 0.5 0.2 0.07)
for condition in "${conditions[@]}"; do
  stage "$condition" degraded_first_pass dev "$condition" dev-scale
  stage "$condition-adapted" compare_scales "$condition" fmllr "${scales[@]}"
done

report 'Adaptation from lattices, by the posterior scale'
