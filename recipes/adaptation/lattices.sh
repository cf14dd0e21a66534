#!/usr/bin/env bash
# Adaptation from lattice posteriors against the best path, after a good first pass and two poor ones.
# shellcheck source=recipes/common.sh
source "$(dirname "$0")/../common.sh"
# shellcheck source=recipes/adaptation/amounts.inc.sh
source "$recipe/amounts.inc.sh"
# shellcheck source=recipes/adaptation/posteriors.inc.sh
source "$recipe/posteriors.inc.sh"
start --importers librispeech,an4 --resources lexicon -- "$@"

stage data prepare_task test
stage model train_triphones test

read -ra methods < <($quick && echo fmllr || echo vtln fmllr auto)
for condition in "${conditions[@]}"; do
  stage "$condition" degraded_first_pass test "$condition" supervision
  stage "$condition-adapted" compare_supervision "$condition" "${methods[@]}"
done

report 'Adaptation from lattices'
