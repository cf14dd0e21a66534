# shellcheck shell=bash disable=SC2154 # common.sh lists the variables that a recipe has
# Running the systems. For each test set, a system leaves CONDITION.txt, CONDITION.recognition.cpu and, if it is trained,
# CONDITION.training.cpu in its stage's folder. `speech` and `toolkit` there are checksums of what made them.

# choose_systems ARGUMENT...: set `chosen` from --systems, and leave the other arguments in `rest`.
choose_systems() {
  local list system
  chosen=("${systems[@]}") rest=()
  while (($#)); do
    if [[ ${1%%=*} == --systems ]]; then
      if [[ $1 == *=* ]]; then list=${1#*=}; else list=${2-} && shift; fi
      [[ -n $list ]] || die "--systems needs a value; see --help" 2
      IFS=, read -ra chosen <<<"$list"
    else
      rest+=("$1")
    fi
    shift
  done
  for system in "${chosen[@]}"; do
    [[ " ${systems[*]} " == *" $system "* ]] || die "there is no system $system; choose from ${systems[*]}" 2
  done
}

# Print the name of each test set.
conditions() {
  local name
  for name in clean noise m-f f-m; do [[ ! -d $sets/test/$name ]] || echo "$name"; done
}

# training_set SYSTEM CONDITION: print the data directory that the system learns from, which may not exist.
training_set() {
  if [[ $1 == *-* ]]; then echo "$sets/train/${1#*-}"; elif [[ $2 == ?-? ]]; then echo "$sets/train/$2"; else echo "$sets/train/all"; fi
}

# suits SYSTEM: succeeds if the corpus has what the system needs. Those that are not trained here know only English.
suits() {
  case $1 in
    network | whisper-*) [[ $public != wanikani ]] ;;
    network+lm) [[ $public != wanikani && -f $data/lm.arpa ]] ;;
    *) [[ -d $(training_set "$1" "$(conditions | sed -n 1p)") ]] ;;
  esac
}

# Print a checksum of the speech and the words that every system is given.
describe_speech() {
  {
    describe_folder "$corpus" && describe_folder "$noise"
    find "$data" "$sets" -type f -exec cksum {} + | LC_ALL=C sort
  } | cksum
}

# count_cpu FILE COMMAND...: run the command, and write its user and system CPU seconds to the file.
count_cpu() {
  local TIMEFORMAT='%U %S'
  { time "${@:2}" 2>&3; } 3>&2 2>"$1"
}

# with_language TOOL ARGUMENT...: run the tool with the corpus's list of isolated words, or else its language model.
with_language() {
  if [[ -f $data/words.txt ]]; then "$1" --words "$data/words.txt" "${@:2}"; else "$1" --lm "$data/lm.arpa" "${@:2}"; fi
}

# train_system SYSTEM DATA FOLDER
train_system() {
  case $1 in
    mfcc*) train_ladder "$2" "$3" ;;
    recogniser*) with_language train-recogniser --lexicon "$data/lexicon.txt" "$2" "$3/recogniser.h5" ;;
  esac
}

# recognise_with SYSTEM FOLDER DATA HYP: FOLDER is where the system was trained.
recognise_with() {
  case $1 in
    network) transcribe "$3" "$4" ;;
    network+lm) with_language transcribe "$3" "$4" ;;
    mfcc*) recognise_with_ladder "$2" "$3" "$4" ;;
    recogniser*) transcribe --model "$2/recogniser.h5" "$3" "$4" ;;
  esac
}

# run_whisper SYSTEM CONDITION. Whisper does not depend on our code, so its results outlive the stage, in $work/peers.
run_whisper() {
  local precision seconds
  "$python" "$recipe/run_whisper.py" "openai/$1" "$sets/test/$2" "$work/peers" "$out/$2.txt" >"$out/summary"
  read -r precision seconds <"$out/summary"
  echo "$seconds" >"$out/$2.recognition.cpu"
  echo "$precision" >"$out/precision"
}

# run_system SYSTEM: train it once on each of its training sets, and recognise every test set.
run_system() {
  local condition train folder=''
  for condition in $(conditions); do
    if [[ $1 == whisper-* ]]; then
      run_whisper "$1" "$condition"
      continue
    fi
    if [[ $1 != network* ]]; then
      train=$(training_set "$1" "$condition") && folder=$out/${train##*/}
      if [[ ! -d $folder ]]; then
        mkdir "$folder"
        count_cpu "$folder/cpu" train_system "$1" "$train" "$folder"
      fi
      cp "$folder/cpu" "$out/$condition.training.cpu"
    fi
    count_cpu "$out/$condition.recognition.cpu" recognise_with "$1" "$folder" "$sets/test/$condition" "$out/$condition.txt"
  done
  [[ $1 == whisper-* ]] || describe_toolkit | cut -d ' ' -f 1,2 | cksum >"$out/toolkit"
  describe_speech >"$out/speech"
}
