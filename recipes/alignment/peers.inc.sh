# shellcheck shell=bash disable=SC2154 # common.sh lists the variables that a recipe has
# Other aligners, run on the same files as ours.

# Print the version of the Montreal Forced Aligner, or of PocketSphinx, or nothing if it is not installed.
mfa_version() { ! command -v mfa >/dev/null || MFA_ROOT_DIR=$work/peers/mfa-root mfa version; }
pocketsphinx_version() { "$python" "$recipe/sphinx.py" --version; }

# run_mfa RECORDINGS LEXICON ALIGNED: train on the recordings with MFA's defaults, and keep its alignments.
run_mfa() {
  MFA_ROOT_DIR=$3.temporary mfa train ${SPEECHKIT_JOBS:+--num_jobs "$SPEECHKIT_JOBS"} --output_directory "$3" \
    "$1" "$2" "$3.temporary/model.zip" >"$3.log" 2>&1 || die "mfa train failed; see $3.log, or take mfa off PATH"
  rm -r "$3.temporary"
}

# run_pocketsphinx RECORDINGS LEXICON ALIGNED: align with its own English model.
run_pocketsphinx() { "$python" "$recipe/sphinx.py" "$@"; }

# peer NAME VERSION: align the recordings with run_NAME, and score the result.
# A peer does not depend on our code, so its alignments outlive the stage, in $work/peers. They are made again if its
# version, the way it is run, the recordings or the lexicon differ.
peer() {
  local kept=$work/peers/$1 inputs
  inputs=$({
    echo "$2" && declare -f "run_$1" && cksum <"$data/lexicon.txt"
    [[ $1 != pocketsphinx ]] || cksum <"$recipe/sphinx.py"
    cd "$data/recordings" && find -L . -type f -exec cksum {} + | LC_ALL=C sort
  } | cksum)
  if [[ -f $kept/inputs && $(<"$kept/inputs") == "$inputs" ]]; then
    echo "$1: the alignments in $kept are up to date" >&2
  else
    rm -rf "$kept" && mkdir -p "$kept"
    count_cpu "$kept/seconds" "run_$1" "$data/recordings" "$data/lexicon.txt" "$kept/aligned"
    echo "$inputs" >"$kept/inputs"
  fi
  score_run "$1" clean "$kept/aligned" "$kept/seconds"
}

# peer_stage NAME: a stage for that peer, if it is installed.
peer_stage() {
  local version
  version=$("$1_version") || die "$1 is installed but does not run; mend it, or take it off PATH"
  if [[ -n $version ]]; then stage "$1" peer "$1" "$version"; else echo "== $1 is not installed, and is left out" >&2; fi
}
