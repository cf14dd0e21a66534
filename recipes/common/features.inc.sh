# shellcheck shell=bash disable=SC2154 # common.sh lists the variables that a recipe has
# Features. A SET is a path that names both a data directory, SET/, and the archive of its features, SET.h5.

# mfccs DATA [OPTION...]: write the MFCCs of a data directory to standard output.
mfccs() { compute-mfcc --config "$root/conf/mfcc.conf" --config "$data/mfcc.conf" "${@:2}" "$1" -; }

# normalise DATA ARCHIVE: normalise each speaker's mean and variance, from standard input into the archive.
normalise() { apply-cmvn --norm-vars --utt2spk "$1/utt2spk" - "$2"; }

# The usual front ends. Each takes a data directory and an archive to write.
with_deltas() { mfccs "$1" | add-deltas - - | normalise "$1" "$2"; }
spliced() { mfccs "$1" | normalise "$1" - | splice-feats - "$2"; }

# compute_features FRONT_END FOLDER PART...: make the set $out/PART from each data directory FOLDER/PART.
compute_features() {
  local part
  for part in "${@:3}"; do
    ln -sfn "$2/$part" "$out/$part"
    "$1" "$2/$part" "$out/$part.h5" ||
      die "no features for $part; mend the first error above. With your own corpus, options such as --sample-frequency go in its mfcc.conf"
  done
}

# audio_seconds ARCHIVE SHIFT: print the length of the speech, given the frame shift in seconds.
audio_seconds() { archive-info "$1" | awk -v shift="$2" '$1 ~ /^frames/ { print $2 * shift }'; }
