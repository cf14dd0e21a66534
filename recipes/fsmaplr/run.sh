#!/usr/bin/env bash
# fSMAPLR (Kanagawa et al., 2017) on reverberant, noisy LibriSpeech: a GMM, and networks on MFCCs and filter banks.
public=librispeech resources=(lexicon noise rooms) quick_utterances=2
# shellcheck source=recipes/common.sh
source "$(dirname "$0")/../common.sh"
start "$@"

stage data prepare_data with-dev

# ---- Training targets, from the clean speech. ----

clean_alignments() {
  compute_features with_deltas train
  features=$out
  train_on_few --iterations 20
  align_training_set
  train_model --alignment "$out/ali.h5" --leaves 2000 --gaussians 6000 --iterations 10
  align_training_set
}
stage targets clean_alignments
targets=$work/targets/ali.h5

# ---- Noise. All the conditions of a part share one data directory, and a speaker is a voice at one SNR. ----

# The paper stops at 9 dB. With this little training speech most words are lost there, so two SNRs are added.
snrs=-6,-3,0,3,6,9,15,21,clean sweep_snr=15 parts=(dev test)
if $quick; then snrs=9,15,clean parts=(test); fi
mixing=(--babble "$data/train")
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
[[ $label == synthetic || (-n $noise && -n $rooms) ]] || label+=+synthetic-noise-or-room

add_noise() {
  local part
  # Training utterances keep their ids, so that the alignments of the clean audio serve them.
  augment-data "${mixing[@]}" --snr "$snrs" --noise-span 0:0.6 --suffix= "$data/train" "$out/train"
  awk 'NR == FNR { snr[$1] = $2; next } { print $1, $2 "_" snr[$1] }' "$out"/train/utt2{condition,spk} >"$out/speakers"
  mv "$out/speakers" "$out/train/utt2spk" && rm -f "$out"/train/spk2*
  subset-data --per-speaker 24 "$data/test" "$out/clean-test" # about five minutes
  subset-data --per-speaker 24 "$data/dev" "$out/clean-sweep"
  subset-data --per-speaker 12 "$data/dev" "$out/clean-dev"
  for part in "${parts[@]}"; do
    augment-data "${mixing[@]}" --snr "$snrs" --noise-span 0.6:1 --every-snr "$out/clean-$part" "$out/$part"
  done
  augment-data "${mixing[@]}" --snr "$sweep_snr" --noise-span 0.6:1 "$out/clean-sweep" "$out/sweep"
  cp "$data"/{lexicon.txt,lm.arpa,mfcc.conf} "$out"
}
stage noisy add_noise
data=$work/noisy

# score_conditions PART SYSTEM EXPERIMENT [BASELINE STAGE]: a row for each SNR, their mean, and clean speech.
score_conditions() {
  local experiment=$3
  [[ $1 == test ]] || experiment=dev-$3
  score "$1" "$1.$2" "$experiment" "$2" noisy --utt2condition "$data/$1/utt2condition" --utt2uniq "$data/$1/utt2uniq" \
    ${4:+--baseline "$4" --compare "$work/$5/$1.$4.txt"}
}

# ---- The GMM. Unadapted, it is a speaker-independent model, whose first pass starts all adaptation. ----

stage spliced compute_features spliced train "${parts[@]}" sweep
features=$work/spliced
search=(--beam 10 --max-active 800) weights=(9 12)
# No model is realigned: at the lowest SNRs it could not place the states as well as the clean audio has.
fixed=(--alignment "$targets" --realign-interval 99)
size=("${fixed[@]}" --leaves 2500 --min-split-gain 400 --gaussians 9000 --iterations 16)

unadapted_gmm() {
  local part
  train_model "${size[@]}" --lda-dim 40 --stc
  build_graph
  tune_weight sweep "$features/sweep.h5"
  for part in "${parts[@]}"; do
    recognise lda "$features/$part.h5" "$part.none"
    score_conditions "$part" none gmm
  done
}
stage lda unadapted_gmm

# One round of fMLLR gives the alignments from which every method, fMLLR too, is then estimated.
adaptive_training() {
  local part
  train_model "${size[@]}" --projection "$work/lda/model.h5" --sat --utt2spk "$data/train/utt2spk"
  build_graph
  tune_adapted_weight sat sweep "$work/lda/tuned.ali.h5"
  for part in "${parts[@]}"; do adapt sat "$part" "$work/lda/$part.none.ali.h5" "$part" --classes 1; done
}
stage sat adaptive_training
second() { echo "$work/sat/${1/sweep/tuned}.ali.h5"; }

taus=(inf 1e-2 1e-3) class_counts=(3 5 10)
if $quick; then taus=(1e-3) class_counts=(5); fi

# sweep_tree SYSTEM EXPERIMENT: the error against the number of transforms and tau, with the transforms of gmm-tree.
sweep_tree() {
  local classes tau name
  adapted sweep "$(second sweep)" "$work/gmm-tree/root.trans.h5" | recognise "$1" - root
  for tau in "${taus[@]}"; do
    score sweep root "$2" "tau=$tau" 1
    for classes in "${class_counts[@]}"; do
      name=tree-$classes-$tau
      cp "$work/gmm-tree/$name.settings" "$out/$name.conf"
      adapted sweep "$(second sweep)" "$work/gmm-tree/$name.trans.h5" | recognise "$1" - "$name"
      score sweep "$name" "$2" "tau=$tau" "$classes"
    done
  done
  choose tree- best
}

gmm_sweeps() {
  local classes tau name weighting
  estimate sat sweep "$(second sweep)" root --classes 1
  for tau in "${taus[@]}"; do
    for classes in "${class_counts[@]}"; do
      printf '%s\n' "--classes=$classes" "--tau=$tau" >"$out/tree-$classes-$tau.settings"
      estimate sat sweep "$(second sweep)" "tree-$classes-$tau" --config "$out/tree-$classes-$tau.settings"
    done
  done
  sweep_tree sat dev-gmm-tree # figure 7
  for tau in "${taus[@]}"; do # table 1
    for classes in "${class_counts[@]}"; do
      ((classes != 3)) || continue
      name=$classes-$tau
      adapted sweep "$(second sweep)" "$out/tree-$name.trans.h5" --weighting posterior | recognise sat - "posterior-$name"
      score sweep "posterior-$name" dev-weighting "posterior, tau=$tau" "$classes"
      score sweep "tree-$name" dev-weighting "mixture, tau=$tau" "$classes"
    done
  done
  for weighting in posterior mixture; do # figures 5 and 6
    adapted sweep "$(second sweep)" "$out/tree-5-1e-3.trans.h5" --weighting "$weighting" --write-weights "$out/weights.h5" >/dev/null
    plot-archive --style stack --label transform --frames :200 --title "Weights by $weighting" "$out/weights.h5" "$out/$weighting.png"
  done
}
stage gmm-tree gmm_sweeps

adapted_gmm() { # table 2
  local part
  for part in "${parts[@]}"; do
    adapt sat "$part" "$(second "$part")" "$part.fmllr" --classes 1
    score_conditions "$part" fmllr gmm none lda
    adapt sat "$part" "$(second "$part")" "$part.fsmaplr" --config "$work/gmm-tree/best.conf"
    score_conditions "$part" fsmaplr gmm fmllr gmm
    recognise sat "$features/$part.h5" "$part.csmaplr" --transform "$out/$part.fsmaplr.trans.h5" --utt2spk "$data/$part/utt2spk"
    score_conditions "$part" csmaplr gmm fmllr gmm
  done
}
stage gmm adapted_gmm

# ---- Networks. Each kind of feature has one trained unadapted, and one trained alike on fMLLR features. ----

schedule=(--num-epochs 2) weights=(7 9 11)
if $quick; then schedule+=(--minibatch-size 256); fi

# network OPTION...: train on standard input, for the states and the graph of the adaptively trained GMM.
network() {
  train-dnn "${schedule[@]}" "$@" "$work/sat/model.h5" "$targets" - "$out/model.h5"
  ln -s ../sat/graph.h5 "$out/graph.h5"
}

# unadapted_network EXPERIMENT OPTION...
unadapted_network() {
  local part
  network "${@:2}" <"$features/train.h5"
  tune_weight sweep "$features/sweep.h5"
  for part in "${parts[@]}"; do
    recognise "${out##*/}" "$features/$part.h5" "$part.none"
    score_conditions "$part" none "$1"
  done
}

# adapted_network GMM OPTION...: the options are apply-transform's.
adapted_network() {
  estimate "$1" train "$targets" train --classes 1 --passes 2
  adapted train "$targets" "$out/train.trans.h5" "${@:2}" | network
  tune_adapted_weight "$1" sweep "$(second sweep)" "${@:2}"
}

# adapted_results GMM NETWORK OPTION...: the stage is named after its experiment.
adapted_results() {
  local part experiment=${out##*/} method
  for part in "${parts[@]}"; do
    estimate "$1" "$part" "$(second "$part")" "$part.fmllr" --classes 1
    estimate "$1" "$part" "$(second "$part")" "$part.fsmaplr" --config "$work/dnn-tree/best.conf"
    for method in fmllr fsmaplr; do
      adapted "$part" "$(second "$part")" "$out/$part.$method.trans.h5" "${@:3}" | recognise "$2" - "$part.$method"
    done
    score_conditions "$part" fmllr "$experiment" none "$experiment-none"
    score_conditions "$part" fsmaplr "$experiment" fmllr "$experiment"
  done
}

stage dnn-mfcc-none unadapted_network dnn-mfcc --projection "$work/sat/model.h5"
stage dnn-mfcc-adapted adapted_network sat
stage dnn-tree sweep_tree dnn-mfcc-adapted dev-dnn-tree # figure 8
stage dnn-mfcc adapted_results sat dnn-mfcc-adapted     # table 3

filter_banks() {
  awk '/^--(sample.|low.|high.|frame.|snip.|channel|allow.)/' "$data/mfcc.conf" >"$out/fbank.conf"
  compute-fbank --config "$out/fbank.conf" "$1" - | add-deltas - - | normalise "$1" "$2"
}
stage fbank compute_features filter_banks train "${parts[@]}" sweep
features=$work/fbank

# This GMM only estimates transforms. It works behind an STC matrix H, which --restore undoes for the network.
stage fbank-gmm train_model "${fixed[@]}" --leaves 1000 --min-split-gain 400 --gaussians 5000 --iterations 8 \
  --stc --sat --utt2spk "$data/train/utt2spk"
stage dnn-fbank-none unadapted_network dnn-fbank
stage dnn-fbank-adapted adapted_network fbank-gmm --restore
stage dnn-fbank adapted_results fbank-gmm dnn-fbank-adapted --restore # table 4

report fSMAPLR --image "$work/gmm-tree/posterior.png" --image "$work/gmm-tree/mixture.png"
