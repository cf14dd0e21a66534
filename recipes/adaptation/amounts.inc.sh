# shellcheck shell=bash disable=SC2154 # common.sh lists the variables that a recipe has
# The stages of run.sh and dev.sh. PART is the speech that is tested: test or dev.
# Each speaker's utterances are split into two halves, and each half is recognised with adaptation to speech of the other.

# prepare_task PART: the data directories train/ and PART/. On AN4, test is men's models on women, and dev the reverse.
prepare_task() {
  local genders=(m f)
  if [[ $public != an4 ]]; then
    prepare_data --with-dev --quick-test 10
    return
  fi
  [[ $1 == test ]] || genders=(f m)
  prepare_data --quick-test 10
  combine_data "$out/all" "$out"/{train,test}
  rm -r "$out/test"
  shrink train --gender "${genders[0]}"
  subset-data --gender "${genders[1]}" "$out/all" "$out/$1"
  [[ $1 == test ]] || shrink dev --num-speakers 24
}

# train_triphones PART: a speaker-independent system, and the set PART. A large corpus also gets LDA and STC.
train_triphones() {
  local train=$out/train size=(--leaves 1800 --gaussians 4000 --iterations 20)
  if [[ $label != librispeech ]]; then
    compute_features with_deltas "$data" train "$1"
    train_model "$train" --gaussians 2000 --iterations "$($quick && echo 12 || echo 30)"
    align_set "$train"
    if $quick; then size=(--leaves 500 --gaussians 1000 --iterations 8); fi
  else
    compute_features with_deltas "$data" train
    train_on_few "$train" --gaussians 1500 --iterations 20
    align_set "$train"
    train_model "$train" --alignment "$out/ali.h5" --leaves 2000 --gaussians 4000 --iterations 8 --realign-interval 7
    align_set "$train"
    compute_features spliced "$data" train "$1"
    size=(--lda-dim 40 --stc --leaves 2000 --gaussians 12000 --iterations 16 --realign-interval 7)
  fi
  train_model "$train" --alignment "$out/ali.h5" "${size[@]}"
  build_graph
  # The weight is the one that the corpus's own recipe chose.
  [[ $public != librispeech ]] || set_search '--beam=11 --max-active=2000 --lm-weight=19'
}

# first_pass PART: decode without adaptation, into none.txt and words.ctm.
first_pass() { recognise model "$work/model/$1.h5" none --write-word-confidence "$out/words.ctm"; }

# Print the amounts of adaptation speech, in seconds. 0 stands for one word, and 100000 for all of a half.
adaptation_seconds() {
  if $quick; then
    echo 0 100000
  elif [[ -z $corpus || -d $corpus/etc ]]; then
    echo 0 2 5 100000
  else
    echo 0 3 15 60 100000
  fi
}

# draw_speech PART SECONDS DRAWS: cut the adaptation speech into $out/cuts.h5, and decode it. draw.awk says how it is drawn.
draw_speech() {
  LC_ALL=C sort "$data/$1/utt2spk" |
    folder=$out awk -v seconds="$2" -v draws="$3" -f "$recipe/draw.awk" "$work/first-pass/words.ctm" -
  copy-archive --segments "$out/cuts" "$work/model/$1.h5" "$out/cuts.h5"
  recognise model "$out/cuts.h5" cuts --max-failed 100
}

# adapt_by PART NAME TOOL OPTION...: estimate on the drawn speech, and recognise the other halves into $out/NAME.txt.
adapt_by() {
  "${@:3}" --max-failed 100 --utt2spk "$out/cuts2spk" --alignment "$out/cuts.ali.h5" "$work/model/model.h5" "$out/cuts.h5" "$out/$2.trans.h5"
  recognise model "$work/model/$1.h5" "$2" --max-failed 100 --transform "$out/$2.trans.h5" --utt2spk "$out/utt2spk"
}

readonly baselines=(none vtln fmllr fsmaplr)

# compare DATA EXPERIMENT CONDITION [OPTION...]: score every system, and `auto` against each of the others.
compare() {
  local system
  for system in "${baselines[@]}"; do score "$1" "$system" "$2" "$system" "$3" --mode all "${@:4}"; done
  for system in "${baselines[@]}"; do score "$1" auto "$2" auto "$3" --mode all "${@:4}" --baseline "$system" --compare "$out/$system.txt"; done
}

# adapt_from SECONDS PART EXPERIMENT: every method, from so much speech. fSMAPLR's tree is that of the corpus's own recipe.
adapt_from() {
  local tree=(--classes 3 --tau 1e-4)
  [[ $public != librispeech ]] || tree=(--classes 5 --tau 1e-3)
  draw_speech "$2" "$1" "$(($1 < 10 ? 4 : 1))"
  cp "$work/first-pass/none.txt" "$out"
  adapt_by "$2" vtln est-vtln-warp
  adapt_by "$2" fmllr est-fsmaplr
  adapt_by "$2" fsmaplr est-fsmaplr "${tree[@]}"
  adapt_by "$2" auto est-adaptation
  compare "$data/$2" "$3" "$(cat "$out/seconds")"
}

# pool_amounts PART EXPERIMENT SECONDS...: score all the amounts as one test set, in which the versions of an utterance count as one.
pool_amounts() {
  local system seconds
  for seconds in "${@:3}"; do
    for system in "${baselines[@]}" auto; do sed "s/^/$seconds-/" "$work/amount-$seconds/$system.txt" >>"$out/$system.txt"; done
    sed "s/^/$seconds-/" "$data/$1/text" >>"$out/text"
    for_each_key "$seconds-& &" <"$data/$1/text" >>"$out/utt2uniq"
  done
  compare "$out" "$2" all --utt2uniq "$out/utt2uniq"
}
