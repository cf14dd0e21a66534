# shellcheck shell=bash disable=SC2154 # common.sh lists the variables that a recipe has
# Running align-corpus on a data directory, and recording its errors.

# as_folder DATA FOLDER: links to the audio, with a transcript beside each and a subfolder for each speaker.
as_folder() {
  local key speaker path words
  ! grep -qE '/|(^| )\.' "$1/utt2spk" || die "an id in $1/utt2spk has a / or starts with a dot, and cannot name a file; rename it"
  look_up "$1/wav.scp" <"$1/utt2spk" | while read -r key speaker path; do
    [[ -d $2/$speaker ]] || mkdir -p "$2/$speaker"
    ln -s "$path" "$2/$speaker/$key.${path##*.}"
  done
  keep_listed "$1/text" <"$1/utt2spk" | look_up "$1/text" | while read -r key speaker words; do
    printf '%s\n' "$words" >"$2/$speaker/$key.txt"
  done
}

# align_data NAME [OPTION...]: align the data directory $out/NAME into $out/NAME.aligned.
align_data() {
  as_folder "$out/$1" "$out/$1.folder"
  align-corpus --lexicon "$data/lexicon.txt" "${@:2}" "$out/$1.folder" "$out/$1.aligned"
}

# part_starts DATA JOINED: print lines of `part string start`, in seconds, for the strings that join-data made of DATA.
part_starts() {
  compute-mfcc --snip-edges=false --sample-frequency 8000 "$1" - | archive-info --keys - |
    awk 'NR == FNR { sub(/duration=/, "", $3); duration[$1] = $3; next }
      { time = 0; for (i = 2; i <= NF; i++) { printf "%s %s %.4f\n", $i, $1, time; time += duration[$i] } }' - "$2/utt2parts"
}

# record_within EXPERIMENT MILLISECONDS...: record the percentage of the errors on standard input, in seconds, that are so small.
record_within() {
  local most percent
  cat >"$out/errors"
  for most in "${@:2}"; do
    percent=$(awk -v most="$most" '{ print 100 * (1000 * ($1 < 0 ? -$1 : $1) <= most + 1e-6) }' "$out/errors" | mean %.2f)
    record "$1" align-corpus "${most}ms" percent "$percent" $(($(wc -l <"$out/errors")))
  done
}
