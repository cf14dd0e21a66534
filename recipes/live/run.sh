#!/usr/bin/env bash
# Live recognition beside offline recognition with the same model: errors, delay and memory.
# Each test speaker's utterances are joined into one stream.
# shellcheck source=recipes/common.sh
source "$(dirname "$0")/../common.sh"
start --importers librispeech --resources lexicon -- "$@"
python=${SPEECHKIT_PYTHON:-$root/.venv/bin/python}

stage data prepare_data --quick-test 4
stage features compute_features with_deltas "$data" train
train=$work/features/train

monophones() {
  train_on_few "$data/train" --gaussians 1500 --iterations 20
  align_set "$train"
}
stage mono monophones

triphones() {
  train_model "$train" --alignment "$work/mono/ali.h5" --leaves 2000 --gaussians 12000 --iterations 16 --realign-interval 7
  build_graph
}
stage tri triphones
system=("$work/tri/model.h5" "$work/tri/graph.h5")
search=(--lm-weight=16 --beam=11 --max-active=2000)

# by_speaker TEXT: print the test set's lines of words, joined into one for each speaker.
by_speaker() { awk -f "$recipe/by_speaker.awk" "$data/test/utt2spk" "$1"; }

join_streams() {
  "$python" "$recipe/streams.py" join "$data/test" "$out"
  by_speaker "$data/test/text" >"$out/text"
}
stage streams join_streams

offline() {
  transcribe "${search[@]}" "${system[@]}" "$data/test" "$out/utterances.txt"
  by_speaker "$out/utterances.txt" >"$out/test.txt"
  score "$work/streams" test test offline all
}
stage offline offline

# Pipe each stream through `transcribe --live`.
live() {
  local stream name
  for stream in "$work"/streams/*.wav; do
    name=$(basename "$stream" .wav)
    transcribe --live "${search[@]}" "${system[@]}" - "$out/$name.lines" <"$stream"
    echo "$name $(cut -d ' ' -f 2- "$out/$name.lines" | tr '\n' ' ')"
  done >"$out/test.txt"
  score "$work/streams" test test live all --baseline offline --compare "$work/offline/test.txt"
}
stage live live

delays() {
  local metric value count
  "$python" "$recipe/streams.py" delay "${system[@]}" "$work/streams" lm_weight=16 beam=11 >"$out/delay.txt"
  while read -r metric value count; do record delay live all "$metric" "$value" "$count"; done <"$out/delay.txt"
}
stage delay delays

# The monophones and a loop of 30 words make ten hours cheap. Their errors do not matter here.
long_stream() {
  local hours megabytes count model=$work/mono/model.h5
  words_of "$data/train/text" | sed -n 1,30p >"$out/words"
  make-graph --from loop "$model" "$data/lexicon.txt" "$out/words" "$out/graph.h5"
  "$python" "$recipe/streams.py" memory "$model" "$out/graph.h5" "$work/streams" \
    "$($quick && echo 0.1 || echo 10)" >"$out/memory.txt"
  while read -r hours megabytes count; do record memory live "$hours h" peak-MB "$megabytes" "$count"; done <"$out/memory.txt"
}
stage memory long_stream

report 'Live recognition'
