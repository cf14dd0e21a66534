#!/usr/bin/env bash
# How speechkit's time and memory change with the cores and the amount of speech, and what a tool costs to start.
# The corpus may be AN4, LibriSpeech or your own. Let nothing else run meanwhile.
# shellcheck source=recipes/common.sh
source "$(dirname "$0")/../common.sh"
start --importers any --resources lexicon,noise -- "$@"
# shellcheck source=recipes/benchmark/ladder.inc.sh
source "$recipe/ladder.inc.sh"

stage corpus prepare_data --quick-train 6 --quick-test 4
stage data as_plain_wav
depends_on "$cores $(uname -n)"

stage features abreast train test extract "$data"
features=$work/features models=$work/cores-$cores

# The ladder on a few utterances, with an empty cache of kernels and then with a full one.
first_use() (
  export NUMBA_CACHE_DIR=$out/cache
  timed start-up first ladder warm_up
  timed start-up second ladder warm_up
)
$quick || stage first-use first_use

# best_of_ten SYSTEM COMMAND...: record the shortest of ten runs.
best_of_ten() {
  local TIMEFORMAT=%R
  for _ in {1..10}; do time "${@:2}" >/dev/null 2>&1; done 2>"$out/seconds"
  record start-up "$1" best-of-ten seconds "$(tr , . <"$out/seconds" | sort -n | sed -n 1p)"
}
start_up() {
  subset-data --num-speakers 1 --per-speaker 1 "$data/test" "$out/one"
  best_of_ten imports "$python" -c 'import numpy, h5py'
  best_of_ten help "$python" -m speechkit --help
  best_of_ten train-gmm-help "$python" -m speechkit train-gmm --help
  best_of_ten compute-mfcc "$python" -m speechkit compute-mfcc --config "$data/mfcc.conf" "$out/one" "$out/one.h5"
  best_of_ten add-deltas "$python" -m speechkit add-deltas "$out/one.h5" "$out/deltas.h5"
}
stage start-up start_up

# on_cores N: train and decode on so many cores.
on_cores() (
  export SPEECHKIT_JOBS=$1
  train_ladder "$features"
  record_measures "$1" "$out/measures" cores-training
  [[ $out != "$models" ]] || make_graphs "$data/lm.arpa" lda
  rm "$out/measures"
  measure triphones train "$features" default add-deltas --alignment "$out/mono.ali.h5" --leaves "$leaves" --gaussians "$gaussians"
  record_measures "$1" "$out/measures" cores-default-schedule
  rm "$out/measures"
  measure decoding decode_with "$models" "$features" lda "${lm_weights[1]}" splice-feats lda
  record_measures "$1" "$out/measures" cores-decoding
)
stage "cores-$cores" on_cores "$cores"
((cores == 1)) || stage cores-1 on_cores 1

kernel_speed() {
  local name gflops
  "$python" "$recipe/kernel_speed.py" "$models/lda.h5" "$features/test.splice-feats.h5" >"$out/gflops"
  while read -r name gflops; do record kernel "$name" one-core gflops "$gflops"; done <"$out/gflops"
}
stage kernel kernel_speed

# The training set clean and in nine levels of noise, each copy with speakers of its own.
tenfold() {
  augment-data --pcm --noise "${noise:-pink}" --snr 16,18,20,22,24,26,28,30,32,clean --every-snr "$data/train" "$out/noisy/train"
  extract "$out/noisy" train
  rm -r "$out/noisy/train/audio"
  train_ladder "$out"
  record_measures "$cores" "$out/measures" tenfold-training
  rm "$out"/train*.h5
}
stage tenfold tenfold

report Scaling
