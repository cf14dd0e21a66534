#!/usr/bin/env bash
# The built-in English model: LibriSpeech's training speakers in many voices, noises, rooms and bands.
# shellcheck source=recipes/common.sh
source "$(dirname "$0")/../common.sh"
start --importers librispeech --resources noise,rooms,lexicon -- "$@"

stage data prepare_data --quick-train 4

# ---- Copies of the speech. Each is made dry and then distorted, with the same ids and times. ----

# Print the recordings of noise, without those that the other recipes keep for testing.
training_noises() {
  [[ -n $noise ]] || return 0
  find -L "$noise" -type f | grep -iE '\.(wav|flac|ogg|opus|mp3)$' |
    grep -vE '/(coffee-shop|city|wind|storm)\.[^/]*$' | LC_ALL=C sort || true
}

# make_copy SEED NAME EACH SPEED TEMPO PAD SNR NOISES RT60 BAND: write $out/dry/NAME and $out/distorted/NAME.
make_copy() {
  local seed=$1 name=$2 each=$3 speed=$4 tempo=$5 pad=$6 snr=$7 noises=$8 rt60=$9 band=${10} file options=()
  if $quick; then each=3; fi
  subset-data --seed "$seed" --per-speaker "$each" "$out/original" "$out/chosen"
  augment-data --seed "$seed" --pcm --suffix "_$name" --speed "$speed" --tempo "$tempo" --pad "$pad" \
    "$out/chosen" "$out/dry/$name"
  case $noises in
    steady) options=(--noise white --noise pink --noise brown --noise hum) ;;
    babble) options=(--babble "$out/original") ;;
    recorded)
      options=(--noise surf)
      while IFS= read -r file; do options+=(--noise "$file"); done < <(training_noises)
      ;;
  esac
  [[ $snr == - ]] || options+=(--snr "$snr")
  [[ $rt60 == - ]] || options+=(--rt60 "$rt60" ${rooms:+--room "$rooms"})
  [[ $band == - ]] || options+=(--band "$band")
  if [[ -n ${options[*]-} ]]; then
    augment-data --seed "$seed" --pcm "${options[@]}" "$out/dry/$name" "$out/distorted/$name"
  else
    subset-data "$out/dry/$name" "$out/distorted/$name"
  fi
}

# cepstra DATA ARCHIVE [OPTION...]: MFCCs and deltas. Short frames and deltas over one frame keep boundaries sharp.
cepstra() { mfccs "$1" --frame-length 20 "${@:3}" | add-deltas --delta-window 1 - "$2"; }

make_copies() {
  local seed=0 row part
  augment-data --pcm "$data/train" "$out/original" # decoded once
  while read -r -u 3 -a row; do
    make_copy $((++seed)) "${row[@]}"
    if ((seed == 3)); then
      combine_data "$out/few" "$out"/dry/*
      shrink few --per-speaker 6
      if $quick; then break; fi
    fi
  done 3< <(grep -v '^#' "$recipe/copies.conf")
  combine_data "$out/all-dry" "$out"/dry/*
  combine_data "$out/all-distorted" "$out"/distorted/*
  cepstra "$out/all-distorted" "$out/all-distorted.h5"
  # Loud dither hides digital silence and the faint edges of words, which would draw words out into the pauses.
  for part in original few all-dry; do cepstra "$out/$part" "$out/$part.h5" --dither 30; done
  rm -rf "$out"/{original,distorted/*}/audio "$out/chosen"
}
stage copies make_copies
copies=$work/copies

# ---- Monophones align the dry copies, so that noise and echoes cannot move the boundaries ----

# Write the features of a dry set, normalised by each speaker's original speech, which has no long pauses.
dry_features() { apply-cmvn --norm-vars --utt2spk "$out/readers" --stats-from "$copies/original.h5" "$copies/$1.h5" -; }

align_dry() {
  { cat "$copies/original/utt2spk" && sed 's/_[^_]*$//' "$copies/all-dry/utt2spk"; } >"$out/readers"
  dry_features few | train-gmm --gaussians 1000 --iterations 16 "$data/lexicon.txt" "$copies/few/text" - "$out/model.h5"
  dry_features all-dry | align "$out/model.h5" "$data/lexicon.txt" "$copies/all-dry/text" - "$out/ali.h5"
}
stage mono align_dry

# The signal then moves their boundaries, so that no phone learns the pause beside it.
place_boundaries() {
  "${SPEECHKIT_PYTHON:-$root/.venv/bin/python}" "$recipe/place_boundaries.py" "$copies/all-dry" "$work"/mono/{model,ali}.h5 "$out/ali.h5"
}
stage placed place_boundaries

# ---- Triphones with speaker-adaptive training, on the distorted copies. They keep the dry alignments. ----

# Every four utterances of a speaker's copy are normalised and adapted together, as one short recording would be.
normalise_sessions() {
  LC_ALL=C sort "$copies/all-distorted/utt2spk" | awk '{ print $1, $2 "_" int((seen[$2]++) / 4) }' >"$out/utt2spk"
  normalise "$out" "$out/train.h5" <"$copies/all-distorted.h5"
}
stage features normalise_sessions

triphones() {
  local size=(--leaves 1400 --gaussians 7500 --iterations 16)
  if $quick; then size=(--leaves 200 --gaussians 800 --iterations 6); fi
  train-gmm --alignment "$work/placed/ali.h5" --realign-interval 100 --sat --utt2spk "$work/features/utt2spk" "${size[@]}" \
    "$data/lexicon.txt" "$copies/all-distorted/text" "$work/features/train.h5" "$out/english.h5"
}
stage sat triphones
echo "The model is $work/sat/english.h5" >&2
