# shellcheck shell=bash disable=SC2154 # common.sh lists the variables that a recipe has
# Reverberant, noisy speech. All the conditions of a part share one data directory, and a speaker is a voice at one SNR.

# corrupt ARGUMENT...: run augment-data with babble, and with the noises and the room of --noise and --rooms, or synthetic ones.
corrupt() {
  local mixing=(--babble "$data/train")
  if [[ -z $noise ]]; then
    mixing+=(--noise pink --noise hum --noise surf)
  elif [[ -f $noise/train.ogg ]]; then
    mixing+=(--noise "$noise/train.ogg" --noise "$noise/boat.ogg" --noise "$noise/rain.ogg")
  else
    mixing+=(--noise "$noise")
  fi
  if [[ -z $rooms ]]; then
    mixing+=(--rt60 0.3)
  elif [[ -f $rooms/DomesticLivingRoom.wav ]]; then
    mixing+=(--room "$rooms/DomesticLivingRoom.wav")
  else
    mixing+=(--room "$rooms")
  fi
  augment-data "${mixing[@]}" "$@"
}

# add_noise SNRS SWEEP_SNR PART...: train/ with one SNR for each utterance, each PART at every SNR, and dev at one as sweep/.
add_noise() {
  local part
  # Training utterances keep their ids, so that the alignments of the clean audio serve them.
  corrupt --snr "$1" --noise-span 0:0.6 --suffix= "$data/train" "$out/train"
  look_up "$out/train/utt2condition" <"$out/train/utt2spk" | sed 's/ \([^ ]*\)$/_\1/' >"$out/speakers"
  mv "$out/speakers" "$out/train/utt2spk" && rm -f "$out"/train/spk2*
  subset-data --per-speaker 24 "$data/test" "$out/clean-test" # about five minutes
  subset-data --per-speaker 24 "$data/dev" "$out/clean-sweep"
  subset-data --per-speaker 12 "$data/dev" "$out/clean-dev"
  for part in "${@:3}"; do corrupt --snr "$1" --noise-span 0.6:1 --every-snr "$out/clean-$part" "$out/$part"; done
  corrupt --snr "$2" --noise-span 0.6:1 "$out/clean-sweep" "$out/sweep"
}
