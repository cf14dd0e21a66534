#!/usr/bin/env bash
# What helps a GMM on a pretrained network's layers, and what does not: one change at a time, on dev speech only.
#
# On AN4, or a corpus of your own with several speakers, it trains on 15 minutes, half of them in noise. A quarter of
# the training speakers are the dev set, both clean and in the same noises at 10 dB.
# On WaniKani it trains on the man, and the woman's dev words are the dev set. No test set is used.
# shellcheck source=recipes/common.sh
source "$(dirname "$0")/../common.sh"
# shellcheck source=recipes/pretrained/sets.inc.sh
source "$recipe/sets.inc.sh"

start --importers words,any --resources noise -- "$@"
[[ $public != librispeech ]] || die "the network was trained on LibriSpeech, so no figure there means anything; give another corpus"
[[ $public != fsdd ]] || die "FSDD has too few speakers to hold out a quarter; give AN4 or WaniKani"

# in_seen_noise DATA TARGET: one copy of DATA, with each utterance in one of the noises of training at 10 dB.
in_seen_noise() {
  local kind mixing=()
  while IFS= read -r kind; do mixing+=(--noise "$kind"); done <"$out/noises"
  (($(wc -l <"$1/spk2utt") < 7)) || mixing+=(--babble "$1") # babble is six other speakers
  augment-data "${mixing[@]}" --snr 10 --suffix= "$1" "$2"
}

# Fill $out with train/, and with a data directory in dev/ for each column of the table.
make_trial_sets() {
  local seconds utterances
  mkdir "$out/dev"
  if [[ $public == wanikani ]]; then
    subset-data --gender m "$data/train" "$out/train"
    subset-data --gender f "$data/dev" "$out/dev/man-to-woman"
    return
  fi
  subset-data --fold 1/4 "$data/train" "$out/dev/clean"
  subset-data --exclude-fold 1/4 "$data/train" "$out/others"
  seconds=$(mfccs "$out/others" | audio_seconds - 0.01)
  utterances=$(wc -l <"$out/others/utt2spk")
  ((${seconds%.*} <= 900)) || shrink others --num-utterances $((utterances * 900 / ${seconds%.*}))
  half_in_seen_noise "$out/others" "$out/train"
  mv "$out/train/utt2environment" "$out/train/utt2spk" # a voice in noise is normalised and adapted apart
  rm -f "$out/train"/spk2{utt,gender}
  in_seen_noise "$out/dev/clean" "$out/dev/noise"
  [[ -f $data/words.txt ]] || train-lm --order 2 --vocabulary "$data/lexicon.txt" "$out/train/text" "$out/lm.arpa"
}

# Write MFCCs with deltas for every set and, across genders, the warp of each dev speaker against monophones on them.
make_mfccs() {
  local set
  for set in "$work"/sets/{train,dev/*}; do with_deltas "$set" "$out/${set##*/}.h5"; done
  [[ $public == wanikani ]] || return 0
  set=$work/sets/dev/man-to-woman
  train-gmm --gaussians 300 --iterations 16 "$data/lexicon.txt" "$work/sets/train/text" "$out"/{train,model}.h5
  est-vtln-warp --utt2spk "$set/utt2spk" --write-warps "$out/spk2warp" "$out"/{model,man-to-woman,warps}.h5
}

stage data gather_data
stage sets make_trial_sets
stage mfccs make_mfccs
stage frames "$python" "$recipe/trials_frames.py" "$work"
stage trials "$python" "$recipe/trials.py" "$work"
cat "$work/trials/table.md"
