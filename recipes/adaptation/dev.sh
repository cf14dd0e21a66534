#!/usr/bin/env bash
# The experiment of run.sh on dev, which is where est-adaptation's defaults were chosen.
# shellcheck source=recipes/common.sh
source "$(dirname "$0")/../common.sh"
# shellcheck source=recipes/adaptation/amounts.inc.sh
source "$recipe/amounts.inc.sh"
start --importers librispeech,an4 --resources lexicon -- "$@"

stage data prepare_task dev
stage model train_triphones dev
stage first-pass first_pass dev

read -ra amounts < <(adaptation_seconds)
for seconds in "${amounts[@]}"; do stage "amount-$seconds" adapt_from "$seconds" dev dev-amount; done
stage mean pool_amounts dev dev-mean "${amounts[@]}"

report 'Adaptation, by the seconds of speech'
