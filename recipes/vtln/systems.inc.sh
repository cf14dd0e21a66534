# shellcheck shell=bash disable=SC2154 # common.sh lists the variables that a recipe has
# The features, models and adaptation methods that are compared, and how they are scored.
# KIND is the features: deltas (13 cepstra with deltas), static (13 alone) or six (6 alone).
# TASK is the name of a task of tasks.inc.sh. A stage keeps its features, models and hypotheses for it in $out/TASK/.

# raw_cuts KIND DATA: write the cepstra of a task's data directory to standard output.
raw_cuts() { copy-archive --segments "$2/cuts" "$work/raw/$([[ $1 == six ]] && echo 6 || echo 13).h5" -; }

# centred KIND UTT2SPK [OPTION...]: from cepstra on standard input to features on standard output. The options are apply-cmvn's.
centred() {
  apply-cmvn --utt2spk "${@:2}" - - | add-deltas --delta-order "$([[ $1 == deltas ]] && echo 2 || echo 0)" - -
}

# word_graph MODEL GRAPH: a graph of the isolated words, or of the language model for connected speech.
word_graph() {
  if is_isolated; then
    make-graph --from list "$1" "$data/lexicon.txt" "$data/words.txt" "$2"
  else
    make-graph --from arpa "$1" "$data/lexicon.txt" "$data/lm.arpa" "$2"
  fi
}

# monophones TASK NAME [OPTION...]: three Gaussians a state, as in the paper.
monophones() {
  train-gmm --alignment "$work/reference/ali.h5" --gaussians 300 --iterations 12 "${@:3}" \
    "$data/lexicon.txt" "$data/all/text" "$out/$1/train.h5" "$out/$1/$2.h5"
}

# prepare_task TASK KIND: the task's features, its plain model, and the graph and options for decoding.
prepare_task() {
  local task=$work/tasks/$1 here=$out/$1 part
  mkdir "$here"
  for part in train test trials pool; do raw_cuts "$2" "$task/$part" | centred "$2" "$task/$part/utt2spk" >"$here/$part.h5"; done
  copy-archive --segments "$task/words/cuts" "$here/pool.h5" "$here/words.h5"
  monophones "$1" plain
  word_graph "$here/plain.h5" "$here/graph.h5"
  echo "--lm-weight=$([[ $2 == deltas ]] && echo 9 || echo 5)" >"$here/search.conf"
}

# normalised_model TASK WARP_FUNCTION: normalised training (§4.2.1), which one speaker has no use for.
normalised_model() {
  if [[ -d $data/adapt ]]; then
    ln -s plain.h5 "$out/$1/$2.h5"
  else
    monophones "$1" "$2" --vtln --warp-function "$2" --utt2spk "$work/tasks/$1/train/utt2spk"
  fi
}

# decode_in FOLDER MODEL NAME [OPTION...]: decode standard input into FOLDER/NAME.txt, with that folder's model and graph.
decode_in() { decode --config "$1/search.conf" "${@:4}" "$1/$2.h5" "$1/graph.h5" - "$1/$3.txt"; }

# from_words TOOL TASK MODEL NAME [OPTION...]: estimate NAME.trans.h5 from the drawn words and their transcripts.
from_words() {
  local words=$work/tasks/$2/words here=$out/$2
  "$1" --text "$words/text" --lexicon "$data/lexicon.txt" --utt2spk "$words/utt2spk" "${@:5}" \
    "$here/$3.h5" "$here/words.h5" "$here/$4.trans.h5"
}

# decode_trials TASK MODEL NAME: decode the trials with the transforms NAME.trans.h5.
decode_trials() {
  decode_in "$out/$1" "$2" "$3" --transform "$out/$1/$3.trans.h5" --utt2spk "$work/tasks/$1/trials/utt2spk" <"$out/$1/trials.h5"
}

# warp TASK MODEL NAME [OPTION...]: estimate warps with these options of est-vtln-warp, and decode with them.
warp() {
  from_words est-vtln-warp "$@" --write-warps "$out/$1/$3.warps"
  decode_trials "$1" "$2" "$3"
}

# grid_search DATA ARGUMENT...: est-vtln-warp by a search over warped filter banks, on the audio of DATA.
grid_search() {
  local size=()
  if $quick; then size=(--grid-size 7); fi
  est-vtln-warp --grid "$1" --min-warp 0.7 --max-warp 1.43 --warp-function piecewise ${size[@]+"${size[@]}"} "${@:2}"
}

# run_system TASK SYSTEM: write the system's hypotheses to $out/TASK/SYSTEM.txt.
run_system() {
  local task=$work/tasks/$1 here=$out/$1
  case $2 in
    none) decode_in "$here" plain none <"$here/test.h5" ;;
    mean-only) decode_in "$here" plain "$2" <"$here/trials.h5" ;;
    linear | all-pass)
      [[ -e $here/$2.h5 ]] || normalised_model "$1" "$2"
      warp "$1" "$2" "$2" --warp-function "$2"
      ;;
    mllr)
      from_words est-mllr "$1" plain "$2"
      decode_trials "$1" plain "$2"
      ;;
    plain-mllr)
      from_words est-mllr "$1" plain "$2" --prior-frames 0 --mllr-update-type full
      decode_trials "$1" plain "$2"
      ;;
    grid)
      grid_search "$task/pool" --text "$task/words/text" --lexicon "$data/lexicon.txt" --utt2spk "$task/words/utt2spk" \
        --write-warps "$here/grid.warps" "$here"/{linear,words,grid.trans}.h5
      mfccs "$task/trials" --vtln-map "$here/grid.warps" --utt2spk "$task/trials/utt2spk" |
        centred deltas "$task/trials/utt2spk" | decode_in "$here" linear grid
      ;;
    one-pass) warp "$1" linear "$2" --passes 1 ;;
    rounded) warp "$1" linear "$2" --warp-function rounded ;;
    jacobian) warp "$1" linear "$2" --logdet-scale 1 ;;
    linear+offset) warp "$1" linear "$2" --norm-type offset ;;
    means | model) warp "$1" linear "$2" --domain "$2" ;;
    plain-training) warp "$1" plain "$2" ;;
    untranscribed)
      est-vtln-warp --utt2spk "$task/words/utt2spk" "$here/linear.h5" "$here/words.h5" "$here/$2.trans.h5"
      decode_trials "$1" linear "$2"
      ;;
  esac
}

# hypotheses GROUP SYSTEM AMOUNT: print a system's hypotheses for a group's tasks, under the corpus's keys.
hypotheses() {
  local task
  for task in $(<"$work/tasks/$1/tasks"); do
    if (($3 == 0)) || [[ $2 == none ]]; then cat "$out/$task/none.txt"; else sed -n "s/^$3-//p" "$out/$task/$2.txt"; fi
  done
}

# experiment KIND 'AMOUNT ...' GROUP EXPERIMENT SYSTEM...: run the systems on a group's tasks, unless this stage already has.
# Each gets a row for each number of words, and is tested against `linear`. Intervals draw whole draws.
experiment() {
  local group=$work/tasks/$3 task system amount name options
  for task in $(<"$group/tasks"); do
    [[ -d $out/$task ]] || prepare_task "$task" "$1"
    for system in "${@:5}"; do [[ -f $out/$task/$system.txt ]] || run_system "$task" "$system"; done
  done
  for system in "${@:5}"; do
    for amount in $2; do
      name=$4.$system.$amount options=(--utt2uniq "$group/utt2draw")
      hypotheses "$3" "$system" "$amount" >"$out/$name.txt"
      [[ $3 != *-gender ]] || options+=(--balance "$group/utt2task")
      if [[ $system != linear ]] && ((amount)); then
        hypotheses "$3" linear "$amount" >"$out/baseline.txt"
        options+=(--baseline linear --compare "$out/baseline.txt")
      fi
      score "$group" "$name" "$4" "$system" "$amount" "${options[@]}"
    done
  done
}
