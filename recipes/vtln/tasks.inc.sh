# shellcheck shell=bash disable=SC2154 # common.sh lists the variables that a recipe has
# Who trains, who is tested, and from which words each test speaker is adapted.
#
# A task is a folder of data directories. A draw is one random choice of a speaker's adaptation words.
#   train/   the training speech
#   test/    the test speech; its speakers are draws, which share out a real speaker's utterances
#   trials/  a copy of test/ for each number of words; a speaker is a draw of that many
#   pool/    the speech that adaptation words come from
#   words/   the words that were drawn, each as an utterance; utt2spk names their draws
# In each, `cuts` picks its utterances out of the whole corpus's features, or for words/ out of the pool's.

# Fill $out with synthetic isolated words, which are the paper's task.
synthesise_words() {
  local size=(--train-speakers 12 --dev-speakers 2 --test-speakers 4 --utterances 120)
  if $quick; then size=(--train-speakers 4 --dev-speakers 1 --test-speakers 1 --utterances 75); fi
  synth-corpus --train-speakers 1 --dev-speakers 1 --test-speakers 1 --utterances 1 "$out/sample"
  headwords "$out/sample/lexicon.txt" >"$out/words.txt"
  rm -r "$out/sample"
  synth-corpus "${size[@]}" --sentences "$out/words.txt" "$out"
}

# The corpus, with all its speech also in the one data directory all/.
gather_data() {
  prepare_data --synthesise synthesise_words --quick-train 200 --quick-test 60
  combine_data "$out/all" "$out"/{train,adapt,dev,test}
  [[ -f $out/all/spk2gender ]] || die "$corpus/train has no spk2gender; add lines of \`speaker m\` or \`speaker f\`"
  [[ -f $out/words.txt ]] || cp "$out/lexicon.txt" "$out/words.txt"
}

# Succeeds if every utterance of the corpus is exactly one word.
is_isolated() { ! grep -qvE '^[^ ]+ [^[:blank:]]+$' "$data/all/text"; }

# shuffled SEED: the lines of standard input, in a random order that is the same under any awk.
shuffled() { awk -v x="$((48271 * $1 + 16807))" '{ x = x * 48271 % 2147483647; print x, $0 }' | sort -n | cut -d' ' -f2-; }

# copies TARGET: a data directory of the corpus's utterances, from lines of `new-key old-key speaker`.
copies() {
  local table
  mkdir -p "$1"
  cat >"$1/copies"
  cp "$data/all/wav.scp" "$1"
  cut -d' ' -f1,3 "$1/copies" >"$1/utt2spk"
  cut -d' ' -f1,2 "$1/copies" | sed 's/$/ 0 -1/' | tee "$1/segments" >"$1/cuts"
  for table in text segments; do
    [[ ! -f $data/all/$table ]] || look_up "$data/all/$table" 2 <"$1/copies" | cut -d' ' -f1,4- >"$1/$table"
  done
  rm "$1/copies"
}

# speakers_of DATA: lines for `copies` that keep each utterance's key and speaker.
speakers_of() { sed 's/^[^ ]* /&&/' "$1/utt2spk"; }

# split_speakers DATA: print a task's split. Each speaker's pool gets at least 50 words, but at most two thirds of
# their utterances. The rest are for testing.
split_speakers() {
  speakers_of "$1" | shuffled 1 | awk '
    FILENAME ~ /text$/ { words[$1] = NF - 1; next }
    FILENAME != "-" { total[$2]++; next }
    pooled[$3] < 50 && 3 * (taken[$3] + 1) <= 2 * total[$3] { pooled[$3] += words[$1]; taken[$3]++; print "pool", $0; next }
    { print "test", $0 }
  ' "$1/text" "$1/utt2spk" -
}

# pooled_words CTM: lines of `speaker utterance start end word`, from a pool's lines of `utterance utterance speaker`.
pooled_words() {
  local utterance speaker word
  if is_isolated; then
    look_up "$data/all/text" | while read -r utterance _ speaker word; do printf '%s %s 0 -1 %s\n' "$speaker" "$utterance" "$word"; done
  else
    awk 'FILENAME == "-" { speaker[$1] = $3; next } $1 in speaker { print speaker[$1], $1, $3, $3 + $4, $5 }' - "$1"
  fi
}

# draw_words TASK CTM DRAWS AMOUNT...: share out TASK's test speech among the draws, and draw each amount of words for each.
# The task has its train/, and in `split` lines of `pool` or `test`, then `utterance utterance speaker`.
draw_words() {
  local task=$1 draws=$3 draw amount key speaker utterance
  mkdir "$task/words"
  sed -n 's/^test //p' "$task/split" | shuffled 2 |
    awk -v draws="$draws" '{ print $1, $2, $3 "-" (seen[$3]++ % draws + 1) }' | copies "$task/test"
  for amount in "${@:4}"; do speakers_of "$task/test" | sed "s/.*/$amount-&-$amount/"; done | copies "$task/trials"

  # Lines of `key draw speaker utterance start end word`. A draw of few words is the start of one of many.
  sed -n 's/^pool //p' "$task/split" | pooled_words "$2" >"$task/candidates"
  for ((draw = 1; draw <= draws; draw++)); do
    for amount in "${@:4}"; do
      shuffled $((draw + 2)) <"$task/candidates" |
        awk -v tag="-$draw-$amount" -v n="$amount" '++seen[$1] <= n { print $1 tag "-" seen[$1], $1 tag, $0 }'
    done
  done >"$task/drawn"
  cut -d' ' -f1,2 "$task/drawn" >"$task/words/utt2spk"
  cut -d' ' -f1,7 "$task/drawn" >"$task/words/text"
  if is_isolated; then # the pool is then the draws themselves, so that a grid search can read their audio
    while read -r key _ speaker utterance _; do printf '%s %s %s\n' "$key" "$utterance" "$speaker"; done <"$task/drawn" | copies "$task/pool"
    whole_segments <"$task/drawn" >"$task/words/cuts"
  else
    sed -n 's/^pool //p' "$task/split" | copies "$task/pool"
    cut -d' ' -f1,4-6 "$task/drawn" >"$task/words/cuts"
  fi
}

# held_out_task NAME TRAIN TEST: start a task. TRAIN and TEST are the options of subset-data that choose their speakers.
held_out_task() {
  local train test
  read -ra train <<<"$2"
  read -ra test <<<"$3"
  subset-data "${train[@]}" "$data/all" "$out/$1.train"
  subset-data "${test[@]}" "$data/all" "$out/$1.test"
  speakers_of "$out/$1.train" | copies "$out/$1/train"
  split_speakers "$out/$1.test" >"$out/$1/split"
  rm -r "$out/$1".{train,test}
}

# parts_task NAME TRAIN_GENDER TEST_GENDER: the same, for a corpus that is already split into train, adapt and test.
parts_task() {
  subset-data --gender "$2" "$data/train" "$out/$1.train"
  subset-data --gender "$3" "$data/adapt" "$out/$1.pool"
  subset-data --gender "$3" "$data/test" "$out/$1.test"
  speakers_of "$out/$1.train" | copies "$out/$1/train"
  { speakers_of "$out/$1.pool" | sed 's/^/pool /' && speakers_of "$out/$1.test" | sed 's/^/test /'; } >"$out/$1/split"
  rm -r "$out/$1".{train,pool,test}
}

# make_group NAME TASK...: tasks whose test sets are scored as one.
make_group() {
  local group=$out/$1 task
  shift
  mkdir "$group"
  echo "$*" >"$group/tasks"
  for task; do
    cat "$out/$task/test/text" >>"$group/text"
    cat "$out/$task/test/utt2spk" >>"$group/utt2draw"
    for_each_key "& $task" <"$out/$task/test/text" >>"$group/utt2task"
  done
}

# make_tasks CTM AMOUNT...: every task and group. The CTM says where the words of connected speech are.
make_tasks() {
  local draws=1 folds=(1 2 3) fold split
  if $quick; then folds=(1); fi
  if [[ -d $data/adapt ]]; then
    if $quick; then draws=2; else draws=10; fi
    parts_task m-f m f
    parts_task f-m f m
    if ! $quick; then
      parts_task m-m m m
      parts_task f-f f f
    fi
  else
    held_out_task m-f '--gender m' '--gender f'
    held_out_task f-m '--gender f' '--gender m'
    $quick || held_out_task m-m '--gender m --exclude-fold 1/3' '--gender m --fold 1/3'
    $quick || held_out_task f-f '--gender f --exclude-fold 1/3' '--gender f --fold 1/3'
    for fold in "${folds[@]}"; do held_out_task "fold-$fold" "--exclude-fold $fold/3" "--fold $fold/3"; done
  fi
  for split in "$out"/*/split; do draw_words "${split%/*}" "$1" "$draws" "${@:2}"; done
  [[ -d $data/adapt ]] || make_group many-speakers "${folds[@]/#/fold-}"
  make_group cross-gender m-f f-m
  make_group men-to-women m-f
  make_group women-to-men f-m
  $quick || make_group same-gender m-m f-f
}
