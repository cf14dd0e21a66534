#!/usr/bin/env bash
# fSMAPLR (Kanagawa et al., 2017) on reverberant, noisy LibriSpeech: a GMM, and networks on MFCCs and filter banks.
# shellcheck source=recipes/common.sh
source "$(dirname "$0")/../common.sh"
# shellcheck source=recipes/fsmaplr/noise.inc.sh
source "$recipe/noise.inc.sh"
start --importers librispeech --resources lexicon,noise,rooms -- "$@"

stage data prepare_data --with-dev --quick-test 2

# ---- Training targets, from the clean speech ----

clean_alignments() {
  compute_features with_deltas "$data" train
  train_on_few "$out/train" --iterations 20
  align_set "$out/train"
  train_model "$out/train" --alignment "$out/ali.h5" --leaves 2000 --gaussians 6000 --iterations 10
  align_set "$out/train"
}
stage targets clean_alignments
targets=$work/targets/ali.h5

# ---- Reverberation and noise ----

# The paper stops at 9 dB. With this little training speech most words are lost there, so two SNRs are added.
snrs=-6,-3,0,3,6,9,15,21,clean parts=(dev test)
if $quick; then snrs=9,15,clean parts=(test); fi
[[ $label == synthetic || (-n $noise && -n $rooms) ]] || label+=+synthetic-noise-or-room
stage noisy add_noise "$snrs" 15 "${parts[@]}"
noisy=$work/noisy

# score_conditions PART SYSTEM EXPERIMENT [BASELINE STAGE]: a row for each SNR, their mean, and clean speech.
score_conditions() {
  local experiment=$3
  [[ $1 == test ]] || experiment=dev-$3
  score "$noisy/$1" "$1.$2" "$experiment" "$2" noisy --utt2condition "$noisy/$1/utt2condition" --utt2uniq "$noisy/$1/utt2uniq" \
    ${4:+--baseline "$4" --compare "$work/$5/$1.$4.txt"}
}

# ---- The GMM. Unadapted, it is a speaker-independent model, whose first pass starts all adaptation. ----

stage spliced compute_features spliced "$noisy" train "${parts[@]}" sweep
mfcc=$work/spliced search='--beam=10 --max-active=800' gmm_weights='9 12'
# No model is realigned: at the lowest SNRs it could not place the states as well as the clean audio has.
fixed=(--alignment "$targets" --realign-interval 99)
size=("${fixed[@]}" --leaves 2500 --min-split-gain 400 --gaussians 9000 --iterations 16)

# decode_unadapted FEATURES WEIGHTS EXPERIMENT: tune this stage's system, and score it without adaptation.
decode_unadapted() {
  local part
  tune_weight "$1/sweep" "$2"
  for part in "${parts[@]}"; do
    recognise "${out##*/}" "$1/$part.h5" "$part.none"
    score_conditions "$part" none "$3"
  done
}

unadapted_gmm() {
  train_model "$mfcc/train" "${size[@]}" --lda-dim 40 --stc
  build_graph
  set_search "$search"
  decode_unadapted "$mfcc" "$gmm_weights" gmm
}
stage lda unadapted_gmm

# One round of fMLLR gives the alignments from which every method, fMLLR too, is then estimated.
adaptive_training() {
  local part
  train_model "$mfcc/train" "${size[@]}" --projection "$work/lda/model.h5" --sat --utt2spk "$noisy/train/utt2spk"
  build_graph
  set_search "$search"
  tune_adapted_weight sat "$mfcc/sweep" "$work/lda/tuned.ali.h5" "$gmm_weights"
  for part in "${parts[@]}"; do adapt sat "$mfcc/$part" "$work/lda/$part.none.ali.h5" "$part" --classes 1; done
}
stage sat adaptive_training
sweep_alignment=$work/sat/tuned.ali.h5

# ---- Figures 5 to 7 and table 1: the number of transforms, tau, and how the transforms are weighted, on dev ----

taus=(inf 1e-2 1e-3) class_counts=(3 5 10)
if $quick; then taus=(1e-3) class_counts=(5); fi

# adapted_sweep NAME [OPTION...]: write the sweep's features, under gmm-tree's transforms of that name, to standard output.
adapted_sweep() { adapted "$mfcc/sweep" "$sweep_alignment" "$work/gmm-tree/$1.trans.h5" "${@:2}"; }

# sweep_tree SYSTEM EXPERIMENT: the error against the number of transforms and tau. The best settings go in best.conf.
sweep_tree() {
  local classes tau name
  adapted_sweep root | recognise "$1" - root
  for tau in "${taus[@]}"; do
    score "$noisy/sweep" root "$2" "tau=$tau" 1
    for classes in "${class_counts[@]}"; do
      name=tree-$classes-$tau
      cp "$work/gmm-tree/$name.settings" "$out/$name.conf"
      adapted_sweep "$name" | recognise "$1" - "$name"
      score "$noisy/sweep" "$name" "$2" "tau=$tau" "$classes"
    done
  done
  choose tree- best
}

gmm_sweeps() {
  local classes tau name weighting
  estimate sat "$mfcc/sweep" "$sweep_alignment" root --classes 1
  for tau in "${taus[@]}"; do
    for classes in "${class_counts[@]}"; do
      name=tree-$classes-$tau
      printf '%s\n' "--classes=$classes" "--tau=$tau" >"$out/$name.settings"
      estimate sat "$mfcc/sweep" "$sweep_alignment" "$name" --config "$out/$name.settings"
    done
  done
  sweep_tree sat dev-gmm-tree # figure 7
  for tau in "${taus[@]}"; do # table 1
    for classes in "${class_counts[@]}"; do
      ((classes != 3)) || continue
      name=$classes-$tau
      adapted_sweep "tree-$name" --weighting posterior | recognise sat - "posterior-$name"
      score "$noisy/sweep" "posterior-$name" dev-weighting "posterior, tau=$tau" "$classes"
      score "$noisy/sweep" "tree-$name" dev-weighting "mixture, tau=$tau" "$classes"
    done
  done
  for weighting in posterior mixture; do # figures 5 and 6
    adapted_sweep tree-5-1e-3 --weighting "$weighting" --write-weights "$out/weights.h5" >/dev/null
    plot-archive --style stack --label transform --frames :200 --title "Weights by $weighting" "$out/weights.h5" "$out/$weighting.png"
  done
}
stage gmm-tree gmm_sweeps

# ---- Table 2: fMLLR, fSMAPLR and CSMAPLR with the GMM ----

adapted_gmm() {
  local part
  for part in "${parts[@]}"; do
    adapt sat "$mfcc/$part" "$work/sat/$part.ali.h5" "$part.fmllr" --classes 1
    score_conditions "$part" fmllr gmm none lda
    adapt sat "$mfcc/$part" "$work/sat/$part.ali.h5" "$part.fsmaplr" --config "$work/gmm-tree/best.conf"
    score_conditions "$part" fsmaplr gmm fmllr gmm
    recognise sat "$mfcc/$part.h5" "$part.csmaplr" --transform "$out/$part.fsmaplr.trans.h5" --utt2spk "$noisy/$part/utt2spk"
    score_conditions "$part" csmaplr gmm fmllr gmm
  done
}
stage gmm adapted_gmm

# ---- Networks. Each kind of feature has one trained unadapted, and one trained alike on fMLLR features. ----

schedule=(--num-epochs 2) dnn_weights='7 9 11'
if $quick; then schedule+=(--minibatch-size 256); fi

# train_network OPTION...: train on standard input, for the states and the graph of the adaptively trained GMM.
train_network() {
  train-dnn "${schedule[@]}" "$@" "$work/sat/model.h5" "$targets" - "$out/model.h5"
  ln -s ../sat/graph.h5 "$out/graph.h5"
  set_search "$search"
}

# unadapted_network FEATURES EXPERIMENT OPTION...: the options are train-dnn's.
unadapted_network() {
  train_network "${@:3}" <"$1/train.h5"
  decode_unadapted "$1" "$dnn_weights" "$2"
}

# adapted_network FEATURES GMM OPTION...: the GMM estimates the transforms. The options are apply-transform's.
adapted_network() {
  estimate "$2" "$1/train" "$targets" train --classes 1 --passes 2
  adapted "$1/train" "$targets" "$out/train.trans.h5" "${@:3}" | train_network
  tune_adapted_weight "$2" "$1/sweep" "$sweep_alignment" "$dnn_weights" "${@:3}"
}

# decode_adapted FEATURES GMM NETWORK OPTION...: fMLLR and fSMAPLR. The stage is named after its experiment.
decode_adapted() {
  local part alignment method experiment=${out##*/}
  for part in "${parts[@]}"; do
    alignment=$work/sat/$part.ali.h5
    estimate "$2" "$1/$part" "$alignment" "$part.fmllr" --classes 1
    estimate "$2" "$1/$part" "$alignment" "$part.fsmaplr" --config "$work/dnn-tree/best.conf"
    for method in fmllr fsmaplr; do
      adapted "$1/$part" "$alignment" "$out/$part.$method.trans.h5" "${@:4}" | recognise "$3" - "$part.$method"
    done
    score_conditions "$part" fmllr "$experiment" none "$experiment-none"
    score_conditions "$part" fsmaplr "$experiment" fmllr "$experiment"
  done
}

# ---- Figure 8 and table 3: networks on MFCCs ----

stage dnn-mfcc-none unadapted_network "$mfcc" dnn-mfcc --projection "$work/sat/model.h5"
stage dnn-mfcc-adapted adapted_network "$mfcc" sat
stage dnn-tree sweep_tree dnn-mfcc-adapted dev-dnn-tree
stage dnn-mfcc decode_adapted "$mfcc" sat dnn-mfcc-adapted

# ---- Table 4: networks on filter banks ----

filter_banks() {
  sed -nE '/^--(sample.|low.|high.|frame.|snip.|channel|allow.)/p' "$data/mfcc.conf" >"$out/fbank.conf"
  compute-fbank --config "$out/fbank.conf" "$1" - | add-deltas - - | normalise "$1" "$2"
}
stage fbank compute_features filter_banks "$noisy" train "${parts[@]}" sweep
fbank=$work/fbank

# This GMM only estimates transforms. It works behind an STC matrix H, which --restore undoes for the network.
stage fbank-gmm train_model "$fbank/train" "${fixed[@]}" --leaves 1000 --min-split-gain 400 --gaussians 5000 --iterations 8 \
  --stc --sat --utt2spk "$noisy/train/utt2spk"
stage dnn-fbank-none unadapted_network "$fbank" dnn-fbank
stage dnn-fbank-adapted adapted_network "$fbank" fbank-gmm --restore
stage dnn-fbank decode_adapted "$fbank" fbank-gmm dnn-fbank-adapted --restore

report fSMAPLR --image "$work/gmm-tree/posterior.png" --image "$work/gmm-tree/mixture.png"
