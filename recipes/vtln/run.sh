#!/usr/bin/env bash
# Linear VTLN (Rokui et al., 2002): accuracy against the number of adaptation words, on WaniKani or AN4.
# shellcheck source=recipes/common.sh
source "$(dirname "$0")/../common.sh"
# shellcheck source=recipes/vtln/tasks.inc.sh
source "$recipe/tasks.inc.sh"
# shellcheck source=recipes/vtln/systems.inc.sh
source "$recipe/systems.inc.sh"
start --importers wanikani,an4 -- "$@"

stage data gather_data
all=$data/all amounts=(1 5 10 50)

# ---- Cepstra: 13, and 6 from half as many filters (§5.3.2) ----

raw_features() {
  mfccs "$all" >"$out/13.h5"
  $quick || mfccs "$all" --num-ceps 6 --num-mel-bins 12 >"$out/6.h5"
}
stage raw raw_features

# ---- Monophones of the training speakers give every model its first alignments, and find the words to draw ----

reference_model() {
  centred deltas "$all/utt2spk" <"$work/raw/13.h5" >"$out/all.h5"
  subset-data --num-utterances 600 "$data/train" "$out/few"
  whole_segments <"$out/few/text" | copy-archive --segments - "$out/all.h5" - |
    train-gmm --gaussians 300 --iterations 16 "$data/lexicon.txt" "$all/text" - "$out/model.h5"
  align --write-word-ctm "$out/words.ctm" "$out/model.h5" "$data/lexicon.txt" "$all/text" "$out/all.h5" "$out/ali.h5"
}
stage reference reference_model
reference=$work/reference

stage tasks make_tasks "$reference/words.ctm" "${amounts[@]}"
tasks=$work/tasks from_one=${amounts[*]} from_zero="0 ${amounts[*]}"

# ---- Figures 1 to 3: accuracy against the number of words, with models of one gender and of many speakers ----

with_dynamic_features() {
  local group systems=(none linear all-pass mllr) grid=()
  if is_isolated; then grid=(grid); fi
  experiment deltas "$from_zero" cross-gender cross-gender "${systems[@]}" ${grid[@]+"${grid[@]}"}
  if $quick; then systems=(none linear); fi
  [[ ! -d $tasks/many-speakers ]] || experiment deltas "$from_zero" many-speakers many-speakers "${systems[@]}"
  if $quick; then return; fi
  for group in same-gender men-to-women women-to-men; do experiment deltas "$from_zero" "$group" "$group" none linear; done
  experiment deltas "$from_one" cross-gender variants linear one-pass rounded jacobian linear+offset means model untranscribed plain-mllr
  [[ ! -d $tasks/many-speakers ]] || for group in cross-gender many-speakers; do
    experiment deltas "$from_one" "$group" "$group-training" linear plain-training
  done
}
stage deltas with_dynamic_features

# ---- Figure 4: the same with 13 cepstra alone, and with 6 ----

with_static_features() {
  experiment "$1" "$from_zero" cross-gender "cross-gender-$1" none linear all-pass
  [[ ! -d $tasks/many-speakers ]] || experiment "$1" "$from_zero" many-speakers "many-speakers-$1" none linear all-pass
  [[ $1 == six ]] || experiment "$1" "$from_zero" same-gender "same-gender-$1" none linear
}
$quick || stage static with_static_features static
$quick || stage six with_static_features six

# ---- The same, with each draw's cepstral mean taken from its own words, and from no other speech ----

mean_from_words() {
  local name task here systems=(mean-only linear linear+offset mllr)
  if $quick; then systems=(linear); fi
  for name in m-f f-m; do
    task=$tasks/$name here=$out/$name
    mkdir "$here"
    ln -s "../../deltas/$name/"{plain.h5,linear.h5,graph.h5,search.conf} "$here"
    raw_cuts deltas "$task/pool" | copy-archive --segments "$task/words/cuts" - "$here/raw.h5"
    cat "$task"/{words,trials}/utt2spk >"$here/utt2spk"
    centred deltas "$here/utt2spk" <"$here/raw.h5" >"$here/words.h5"
    raw_cuts deltas "$task/trials" | centred deltas "$here/utt2spk" --stats-from "$here/raw.h5" >"$here/trials.h5"
  done
  experiment deltas "$from_one" cross-gender cross-gender-own-mean "${systems[@]}"
}
stage own-mean mean_from_words

# ---- Figures 5 and 6: men's models on women. Accuracy against an imposed warp, and the estimated warps. ----

imposed_warps() {
  local women=$out/test factor function factors=(0.66 0.7 0.74 0.78 0.82 0.86 0.9 0.95 1)
  if $quick; then factors=(0.86); fi
  ln -s ../deltas/m-f/{plain.h5,graph.h5,search.conf} "$out"
  subset-data --num-utterances 400 "$tasks/m-f/test" "$women"
  mfccs "$women" | centred deltas "$women/utt2spk" >"$women.h5"
  for factor in "${factors[@]}"; do
    for function in linear all-pass; do
      mfccs "$women" --vtln-warp "$factor" --vtln-function "$function" | centred deltas "$women/utt2spk" |
        decode_in "$out" plain "$function-$factor"
      score "$women" "$function-$factor" imposed-warp "exact $function" "$factor"
    done
    est-vtln-warp --min-warp "$factor" --max-warp "$factor" --passes 1 --utt2spk "$women/utt2spk" "$out/plain.h5" "$women.h5" "$out/imposed.h5"
    decode_in "$out" plain "linearised-$factor" --transform "$out/imposed.h5" --utt2spk "$women/utt2spk" <"$women.h5"
    score "$women" "linearised-$factor" imposed-warp linearised "$factor" --baseline 'exact linear' --compare "$out/linear-$factor.txt"
  done
}

estimated_warps() {
  local amount count
  for amount in "${amounts[@]}"; do
    sed -n "s/^[^ ]*-$amount //p" "$work/deltas/m-f/linear.warps" | sort -n >"$out/sorted"
    count=$(grep -c '' "$out/sorted")
    record estimated-warp least "$amount" warp "$(head -n 1 "$out/sorted")" "$count"
    record estimated-warp mean "$amount" warp "$(mean %g <"$out/sorted")" "$count"
    record estimated-warp greatest "$amount" warp "$(tail -n 1 "$out/sorted")" "$count"
  done
}

warps() {
  imposed_warps
  estimated_warps
}
stage warps warps

# ---- Beyond the paper, where there are many speakers: no transcripts, and the tools' defaults throughout ----

# unsupervised MODEL FEATURES CONDITION SYSTEM...: `speaker` has a mean and a transform for each, as has `utterance`.
unsupervised() {
  local model=$out/$1 grouping=() first_pass=(--alignment "$out/pass1.h5") system name
  [[ $3 == utterance ]] || grouping=(--utt2spk "$out/women/utt2spk")
  decode --write-alignment "$out/pass1.h5" "$model.h5" "$model.graph.h5" "$2" "$out/$1.$3.none.txt"
  score "$out/women" "$1.$3.none" "unsupervised-$1" none "$3"
  for system in "${@:4}"; do
    name=$1.$3.$system
    case $system in
      linear) est-vtln-warp ${grouping[@]+"${grouping[@]}"} "${first_pass[@]}" "$model.h5" "$2" "$out/$name.h5" ;;
      untranscribed) est-vtln-warp ${grouping[@]+"${grouping[@]}"} "$model.h5" "$2" "$out/$name.h5" ;;
      fmllr) est-fsmaplr ${grouping[@]+"${grouping[@]}"} "${first_pass[@]}" "$model.h5" "$2" "$out/$name.h5" ;;
    esac
    apply-transform ${grouping[@]+"${grouping[@]}"} "$out/$name.h5" "$2" - | decode "$model.h5" "$model.graph.h5" - "$out/$name.txt"
    score "$out/women" "$name" "unsupervised-$1" "$system" "$3" --baseline none --compare "$out/$1.$3.none.txt"
  done
}

# triphones NAME FEATURES OPTION...: a model and its graph.
triphones() {
  train-gmm --alignment "$out/ali.h5" --leaves 1800 --gaussians 9000 "${@:3}" "$data/lexicon.txt" "$all/text" "$2" "$out/$1.h5"
  word_graph "$out/$1.h5" "$out/$1.graph.h5"
}

men_on_women() {
  local part
  subset-data --gender m "$data/train" "$out/men"
  subset-data --gender f "$all" "$out/women"
  for part in men women; do
    compute-mfcc --config "$data/mfcc.conf" "$out/$part" - | tee "$out/$part.raw" |
      apply-cmvn --utt2spk "$all/utt2spk" - "$out/$part.static.h5"
    add-deltas "$out/$part.static.h5" "$out/$part.h5"
    splice-feats "$out/$part.static.h5" "$out/$part.spliced.h5"
  done
  apply-cmvn "$out/women.raw" - | add-deltas - "$out/women.each.h5"
  train-gmm "$data/lexicon.txt" "$all/text" "$out/men.h5" "$out/mono.h5"
  align "$out/mono.h5" "$data/lexicon.txt" "$all/text" "$out/men.h5" "$out/ali.h5"
  triphones tri "$out/men.h5"
  unsupervised tri "$out/women.h5" speaker linear untranscribed fmllr
  unsupervised tri "$out/women.each.h5" utterance linear untranscribed fmllr
  triphones lda "$out/men.spliced.h5" --lda-dim 40 --stc
  unsupervised lda "$out/women.spliced.h5" speaker linear untranscribed fmllr
}
if [[ -d $tasks/many-speakers ]] && ! $quick; then stage unsupervised men_on_women; fi

# ---- Whether a speaker's warp tells their gender, and for a synthetic speaker the length of their vocal tract ----

# warps_under NAME MODEL
warps_under() {
  local result
  est-vtln-warp --alignment "$reference/ali.h5" --utt2spk "$all/utt2spk" --write-warps "$out/$1.warps" "$2" "$reference/all.h5" "$out/$1.h5"
  read -ra result < <(look_up "$all/spk2gender" <"$out/$1.warps" | awk -f "$recipe/gender_accuracy.awk")
  record gender "$1" all accuracy "${result[@]}"
  [[ -f $data/speakers.tsv ]] || return 0
  read -ra result < <(look_up <(cut -f 1,4 "$data/speakers.tsv") <"$out/$1.warps" | awk -v x=3 -v y=2 -f "$recipe/correlation.awk")
  record tract-length "$1" all correlation "${result[@]}"
}

warps_of_speakers() {
  warps_under normalised "$work/deltas/fold-1/linear.h5"
  warps_under plain "$work/deltas/fold-1/plain.h5"
  warps_under men "$work/deltas/m-f/plain.h5"
}
[[ ! -d $tasks/many-speakers ]] || stage speakers warps_of_speakers

# ---- Speed: whole commands, start-up included, on 1,000 training utterances and one core, and then on one utterance ----

speed() {
  local common=(--jobs 1 --alignment "$reference/ali.h5" --utt2spk "$all/utt2spk" "$reference/model.h5")
  subset-data --num-utterances "$($quick && echo 30 || echo 1000)" "$data/train" "$out/speech"
  mfccs "$out/speech" | centred deltas "$all/utt2spk" >"$out/speech.h5"
  timed speed linear all est-vtln-warp "${common[@]}" "$out/speech.h5" "$out/linear.h5"
  timed speed grid all grid_search "$out/speech" "${common[@]}" "$out/speech.h5" "$out/grid.h5"
  subset-data --num-utterances 1 "$out/speech" "$out/one"
  mfccs "$out/one" | centred deltas "$all/utt2spk" >"$out/one.h5"
  timed speed start-up all est-vtln-warp "${common[@]}" "$out/one.h5" "$out/linear.h5"
}
stage speed speed

report 'Linear VTLN'
