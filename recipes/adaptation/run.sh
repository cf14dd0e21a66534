#!/usr/bin/env bash
# Word errors against the amount of adaptation speech, from one word to all of it, on AN4 or LibriSpeech.
# shellcheck source=recipes/common.sh
source "$(dirname "$0")/../common.sh"
# shellcheck source=recipes/adaptation/amounts.inc.sh
source "$recipe/amounts.inc.sh"
start --importers librispeech,an4 --resources lexicon -- "$@"

stage data prepare_task test
stage model train_triphones test
stage first-pass first_pass test

read -ra amounts < <(adaptation_seconds)
for seconds in "${amounts[@]}"; do stage "amount-$seconds" adapt_from "$seconds" test amount; done
stage mean pool_amounts test mean "${amounts[@]}"

report 'Adaptation, by the seconds of speech'
