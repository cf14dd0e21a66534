# shellcheck shell=bash
# What every recipe shares: its options, stages that resume, the usual training steps, scores and the report.
# A recipe sources this file, calls `start "$@"`, and then runs its stages in order.
set -euo pipefail
shopt -s nullglob

recipe=$(cd "$(dirname "$0")" && pwd)
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd) # the checkout, or the installed package
PATH=${SPEECHKIT_BIN:-$root/bin}:$PATH

die() {
  echo "${recipe##*/}: error: $1" >&2
  exit "${2:-1}"
}

# ---- Options ----

usage() {
  sed -n '2,/^[^#]/s/^# \{0,1\}//p' "$0" | grep -v '^shellcheck'
  cat <<EOF

Options:
  --corpus DIR  The public corpus, or a folder of your own: data directories train/ and test/, lexicon.txt,
                and if you have them dev/, lm.arpa and mfcc.conf.  [default: synthetic speech]
  --work DIR    Where everything is written.  [default: $work]
  --stage N     Run again from this stage, even if it is up to date.
  --jobs N      Cores to use.  [default: all]
  --quick       The same steps on less data.
EOF
  [[ ${resources[*]-} != *lexicon* ]] ||
    echo "  --lexicon FILE  CMUdict, for LibriSpeech.  [default: cmudict/ beside the corpus]"
  [[ ${resources[*]-} != *kaldi* ]] ||
    echo "  --kaldi DIR   A checkout of Kaldi, with its programs built or on PATH.  [default: no comparison]"
  [[ ${resources[*]-} != *noise* ]] || cat <<EOF
  --noise DIR   Recordings of noise.  [default: noise/ beside the corpus, or else synthetic noise]
  --rooms DIR   Impulse responses.  [default: rooms/ beside the corpus, or else a synthetic room]
EOF
}

# start ARGUMENT...: read the options. A recipe names those of noise, rooms, lexicon and kaldi that it takes in `resources`.
start() {
  # shellcheck disable=SC2034
  noise='' rooms='' lexicon='' kaldi='' corpus='' work=exp/${recipe##*/} quick=false
  [[ ${0##*/} == run.sh ]] || work+=-$(basename "$0" .sh)
  redo_from=1000000 stages=() rows=0 features='' search=() weights=()
  local name value
  while (($#)); do
    name=${1%%=*}
    case $name in
      -h | --help) usage && exit ;;
      --quick) [[ $1 == *=false ]] || quick=true ;;
      --corpus | --work | --stage | --jobs | --noise | --rooms | --lexicon | --kaldi)
        if [[ $1 == *=* ]]; then value=${1#*=}; else shift && value=${1-}; fi
        [[ -n $value ]] || die "$name needs a value; see --help" 2
        case $name in
          --noise | --rooms | --lexicon | --kaldi)
            [[ ${resources[*]-} == *${name#--}* ]] || die "this recipe has no use for $name; see --help" 2
            [[ -e $value ]] || die "$name $value does not exist; check the path"
            [[ $value == /* ]] || value=$PWD/$value
            printf -v "${name#--}" %s "$value"
            ;;
          --corpus) corpus=$value ;;
          --work) work=$value ;;
          --stage) [[ $value =~ ^[0-9]+$ ]] || die "--stage must be a whole number" 2 && redo_from=$((10#$value)) ;;
          --jobs) [[ $value =~ ^[1-9][0-9]*$ ]] || die "--jobs must be 1 or more" 2 && export SPEECHKIT_JOBS=$value ;;
        esac
        ;;
      *) die "there is no option $1; see --help" 2 ;;
    esac
    shift
  done
  [[ -z $corpus || -d $corpus ]] || die "--corpus $corpus is not a folder; check the path"
  command -v compute-wer >/dev/null || die "the tools are not on PATH; use \`speechkit recipe ${recipe##*/}\`"
  mkdir -p -- "$work/.stages" 2>/dev/null || die "cannot create $work; choose another --work"
  work=$(CDPATH='' cd -- "$work" && pwd)
  data=$work/data
  label=synthetic
  if [[ -n $corpus ]]; then
    corpus=$(CDPATH='' cd -- "$corpus" && pwd)
    label=${corpus##*/}
    [[ ${public-} != any ]] || public=$(public_corpus)
    is_own_corpus || label=${public:-$label}
    [[ -n $noise || ${resources[*]-} != *noise* || ! -d ${corpus%/*}/noise ]] || noise=${corpus%/*}/noise
    [[ -n $rooms || ${resources[*]-} != *rooms* || ! -d ${corpus%/*}/rooms ]] || rooms=${corpus%/*}/rooms
  fi
  if [[ -n $lexicon ]] && { [[ -z $corpus ]] || is_own_corpus; }; then
    die "--lexicon serves only the public corpus, since any other has its own lexicon.txt; leave it out" 2
  fi
  local folder
  inputs=$({
    echo "$corpus $work $quick" && describe_toolkit
    for folder in "$corpus" "$noise" "$rooms" "${lexicon:-${corpus:+${corpus%/*}/cmudict}}"; do describe_folder "$folder"; done
  } | cksum)
}

# ---- Stages ----

describe_toolkit() {
  local package=$root
  [[ ! -d $root/speechkit ]] || package=$root/speechkit
  find "$package" "$root/conf" \( -name '*.py' -o -name '*.conf' \) -exec cksum {} + | sort
  cksum "${BASH_SOURCE[0]}" "$recipe"/*.conf "$recipe"/*.inc.sh
}

# The size and time of each file in a folder, and of each file that a wav.scp there points to.
describe_folder() {
  [[ -e $1 ]] || return 0
  local format=(-c '%n %s %y')
  stat -c %n / >/dev/null 2>&1 || format=(-f '%N %z %Fm')
  {
    find -L "$1" -path "$work" -prune -o -type f -print0
    cat /dev/null "$1"/*/wav.scp* | tr -d '\r' |
      awk '{ for (i = 2; i <= NF; i++) print $i; sub(/^[^ \t]*[ \t]*/, ""); print }' | tr '\n' '\0'
  } | { xargs -0 stat -L "${format[@]}" -- 2>/dev/null || true; } | sort -u
}

# stage NAME COMMAND...: run the command, which writes into the fresh folder $out, unless that is up to date.
# It is out of date if the toolkit, the corpus, the script down to this line, or an earlier stage's files differ.
stage() {
  local name=$1 stamp=$work/.stages/$1
  shift
  out=$work/$name
  stages+=("$name")
  local top=$((${#BASH_LINENO[@]} - 2))
  inputs=$({ echo "$inputs $name $*" && head -n "${BASH_LINENO[top]}" "$0"; } | cksum)
  if ((${#stages[@]} < redo_from)) && is_finished "$stamp"; then
    echo "== stage ${#stages[@]}: $name is up to date" >&2
  else
    echo "== stage ${#stages[@]}: $name" >&2
    [[ ! -e $out || -f $stamp ]] || die "$out exists, but this recipe did not make it; choose another --work"
    : >"$stamp"
    [[ ! -f $work/.stages/.report ]] || rm -f "$work"/{.stages/.report,results.tsv,report.html} "$work"/report-*.png
    mkdir -p "$out" # training resumes from a checkpoint, and knows a stale one
    find "$out" -mindepth 1 -maxdepth 1 ! -name '*.checkpoint' -exec rm -rf {} +
    rows=0
    "$@"
    { echo "$inputs" && (cd "$out" && find . -type f); } >"$stamp.new"
    mv "$stamp.new" "$stamp"
  fi
  inputs=$({ echo "$inputs" && find "$out" -type f -exec cksum {} + | sort; } | cksum)
}

is_finished() {
  local line
  [[ -s $1 ]] || return 1
  {
    read -r line && [[ $line == "$inputs" ]] || return 1
    while IFS= read -r line; do [[ -f $out/$line ]] || return 1; done
  } <"$1"
}

# ---- Data ----

is_own_corpus() { [[ -n $corpus && -f $corpus/train/wav.scp ]]; }

# For a recipe with public=any: which public corpus $corpus is, if it is one.
public_corpus() {
  local chapters=("$corpus"/*/*/*/*.trans.txt "$corpus"/*/*/*.trans.txt)
  if [[ -f $corpus/etc/an4.dic ]]; then echo an4; elif [[ -n ${chapters[*]-} ]]; then echo librispeech; fi
}

# A recipe whose task needs other speech defines this anew.
synthesise() {
  if $quick; then
    synth-corpus --train-speakers 12 --dev-speakers 2 --test-speakers 3 --utterances 15 "$out"
  else
    synth-corpus "$out"
  fi
}

# Fill $out with data directories, lexicon.txt, lm.arpa and mfcc.conf. A recipe names its public corpus in `public`.
prepare_data() {
  local part file folds
  if [[ -z $corpus ]]; then
    synthesise
  elif is_own_corpus; then
    for file in train/text test/{wav.scp,text} lexicon.txt; do
      [[ -f $corpus/$file ]] || die "$corpus has train/, but no $file; add it"
    done
    for part in train dev test; do
      [[ -d $corpus/$part ]] || continue
      validate-data --check-audio=false "$corpus/$part" >&2 || true # later tools skip what they cannot use
      subset-data "$corpus/$part" "$out/$part"
    done
    for file in lexicon.txt lm.arpa.gz lm.arpa mfcc.conf; do
      [[ ! -f $corpus/$file ]] || cat "$corpus/$file" >"$out/${file%.gz}" # the tools know gzip by its content
    done
  elif [[ -n ${public-} ]]; then
    import-corpus ${lexicon:+--lexicon "$lexicon"} "$public" "$corpus" "$out"
  else
    die "$corpus has no train/wav.scp; give a folder with the data directories train/ and test/, and lexicon.txt"
  fi
  if $quick && [[ -n $corpus ]]; then
    shrink train --num-speakers 24 --per-speaker "${quick_training:-12}"
    for part in dev test; do shrink "$part" --num-speakers 4 --per-speaker "${quick_utterances:-13}"; done
  fi
  if [[ ${1-} == with-dev && ! -d $out/dev ]]; then
    folds=$(awk '!seen[$2]++ { n++ } END { print n < 5 ? n : 5 }' "$out/train/utt2spk" 2>/dev/null || echo 5)
    ((folds > 1)) || die "$corpus/train has one speaker, so none can be held out to choose settings; add a dev/"
    subset-data --fold "1/$folds" "$out/train" "$out/dev"
    shrink train --exclude-fold "1/$folds"
  fi
  [[ -f $out/lm.arpa ]] || train-lm --order 2 --vocabulary "$out/lexicon.txt" "$out/train/text" "$out/lm.arpa"
  [[ -f $out/mfcc.conf ]] || : >"$out/mfcc.conf"
}

# shrink PART OPTION...: cut down the data directory $out/PART, if there is one.
shrink() {
  local part=$out/$1
  shift
  [[ -d $part ]] || return 0
  subset-data "$@" "$part" "$part.new"
  rm -r "$part" && mv "$part.new" "$part"
}

# combine_data TARGET SOURCE...: one data directory that has the utterances of several.
combine_data() {
  local target=$1 table source files
  shift
  mkdir -p "$target"
  for table in wav.scp segments text utt2spk spk2gender utt2uniq utt2condition; do
    files=()
    for source; do [[ ! -f $source/$table ]] || files+=("$source/$table"); done
    [[ -z ${files[*]-} ]] || awk '!seen[$1]++' "${files[@]}" >"$target/$table"
  done
  [[ -f $target/segments ]] || return 0
  for source; do [[ -f $source/segments ]] || awk '{ print $1, $1, 0, -1 }' "$source/wav.scp"; done >>"$target/segments"
}

# word_grammar RULE WORDS: BNF in which <word> is any word of the file's first column.
word_grammar() {
  echo "<sentence> ::= $1"
  tr -d '\r' <"$2" | awk 'NF && !/^;;;/ {
    sub(/\([0-9]+\)$/, "", $1)
    if (!seen[$1]++) { gsub(/[\\"]/, "\\\\&", $1); print "<word> ::= \"" $1 "\"" }
  }'
}

normalise() { apply-cmvn --norm-vars --utt2spk "$1/utt2spk" - "$2"; }
mfccs() { compute-mfcc --config "$root/conf/mfcc.conf" --config "$data/mfcc.conf" "$1" -; }

# Each takes a data directory and an archive to write. Means and variances are normalised for each speaker.
with_deltas() { mfccs "$1" | add-deltas - - | normalise "$1" "$2"; }
spliced() { mfccs "$1" | normalise "$1" - | splice-feats - "$2"; }

# compute_features KIND PART...: features of one of those kinds, for parts of $data, in $out/PART.h5.
compute_features() {
  local part
  for part in "${@:2}"; do
    "$1" "$data/$part" "$out/$part.h5" ||
      die "no features for $part; mend the first error above. With your own corpus, options such as --sample-frequency go in its mfcc.conf"
  done
}

# ---- Models. $features is the folder of the features in use, and $search holds options for decode. ----

train_model() {
  train-gmm "$@" "$data/lexicon.txt" "$data/train/text" "$features/train.h5" "$out/model.h5"
}
# On a large corpus, a few utterances of each speaker are enough for monophones.
train_on_few() {
  subset-data --per-speaker 15 "$data/train" "$out/few"
  with_deltas "$out/few" - | train-gmm "$@" "$data/lexicon.txt" "$data/train/text" - "$out/model.h5"
}
align_training_set() {
  align "$out/model.h5" "$data/lexicon.txt" "$data/train/text" "$features/train.h5" "$out/ali.h5"
}
build_graph() { make-graph "$out/model.h5" "$data/lexicon.txt" "$data/lm.arpa" "$out/graph.h5"; }

# recognise SYSTEM FEATURES NAME [OPTION...]: decode into $out/NAME.txt and $out/NAME.ali.h5.
# SYSTEM is the stage that holds the model, its graph, and tuned.conf if a weight was chosen for it.
recognise() {
  local system=$work/$1 tuned=()
  [[ ! -f $system/tuned.conf ]] || tuned=(--config "$system/tuned.conf")
  decode ${tuned[@]+"${tuned[@]}"} ${search[@]+"${search[@]}"} "${@:4}" --write-alignment "$out/$3.ali.h5" \
    "$system/model.h5" "$system/graph.h5" "$2" "$out/$3.txt"
}

# estimate SYSTEM PART ALIGNMENT NAME [OPTION...]: fit each speaker of PART to a model, into $out/NAME.trans.h5.
estimate() {
  est-fsmaplr "${@:5}" --utt2spk "$data/$2/utt2spk" --alignment "$3" \
    "$work/$1/model.h5" "$features/$2.h5" "$out/$4.trans.h5"
}

# adapted PART ALIGNMENT TRANSFORMS [OPTION...]: write the adapted features to standard output.
adapted() {
  apply-transform "${@:4}" --utt2spk "$data/$1/utt2spk" --alignment "$2" "$3" "$features/$1.h5" -
}

# adapt SYSTEM PART ALIGNMENT NAME [OPTION...]: estimate, and decode the adapted features.
adapt() {
  estimate "$@"
  adapted "$2" "$3" "$out/$4.trans.h5" | recognise "$1" - "$4"
}

# ---- Results ----

# score PART NAME EXPERIMENT SYSTEM CONDITION [OPTION...]: add the error rate of $out/NAME.txt to the results.
score() { score_with compute-wer txt wer "$@"; }

# score_ranks, with the same arguments: add the accuracies of the N-best lists in $out/NAME.nbest.
score_ranks() { score_with compute-accuracy nbest top "$@"; }

score_with() {
  local tool=$1 answers=$out/$5.$2 summary=$out/$5.$3 row paired=()
  shift 3
  printf -v row %s/scores/%04d "$out" $((++rows))
  mkdir -p "$out/scores"
  [[ " ${*:6} " != *' --compare '* ]] || paired=(--write-comparison "$row.comparison")
  "$tool" --ignore-case --corpus "$label" --experiment "$3" --system "$4" --condition "$5" "${@:6}" ${paired[@]+"${paired[@]}"} \
    --write-results "$row.result" --write-errors "$out/$2.errors" "$data/$1/text" "$answers" >"$summary"
  echo "$3 $4 $5: $(sed -n 1p "$summary")" >&2
}

# record EXPERIMENT SYSTEM CONDITION METRIC VALUE [COUNT]: add a figure that has no interval to the results.
record() {
  local row
  printf -v row %s/scores/%04d.result "$out" $((++rows))
  mkdir -p "$out/scores"
  printf '%s\t%s\t%s\t%s\t%s\t%s\t%s\t%s\t%s\n' corpus experiment system condition metric value low high count \
    "$label" "${@:1:5}" '' '' "${6-}" >"$row"
  echo "$1 $2 $3: $4 $5" >&2
}

# timed EXPERIMENT SYSTEM CONDITION COMMAND...: run the command, and record its wall-clock time.
timed() {
  local TIMEFORMAT=%R
  { time "${@:4}" 2>&3; } 3>&2 2>"$out/seconds"
  record "${@:1:3}" seconds "$(tr , . <"$out/seconds")"
}

# score_test [BASELINE]: score $out/test.txt under this stage's name, and against an earlier stage's.
score_test() { score test test test "${out##*/}" all ${1:+--baseline "$1" --compare "$work/$1/test.txt"}; }

# choose PREFIX NAME: of the scored candidates $out/PREFIX*, keep the first best as NAME.conf and NAME.ali.h5.
choose() {
  local best
  best=$(awk 'FNR == 1 { errors = $1 == "%WER" ? $4 : -$4; if (NR == 1 || errors < least) { least = errors; name = FILENAME } }
    END { print name }' "$out/$1"*.{wer,top})
  cp "${best%.*}.conf" "$out/$2.conf"
  cp "$best" "$out/$2.${best##*.}"
  [[ ! -f ${best%.*}.ali.h5 ]] || cp "${best%.*}.ali.h5" "$out/$2.ali.h5"
  echo "chosen on dev: $(tr '\n' ' ' <"$out/$2.conf")" >&2
}

# tune_weight PART FEATURES: choose this stage's language-model weight from $weights. --quick tries only one.
tune_weight() {
  local weight system=${out##*/}
  for weight in "${weights[@]}"; do
    echo "--lm-weight=$weight" >"$out/weight-$weight.conf"
    recognise "$system" "$2" "weight-$weight" --lm-weight "$weight"
    score "$1" "weight-$weight" dev-weight "$system" "$weight"
    if $quick; then break; fi
  done
  choose weight- tuned
}

# tune_adapted_weight GMM PART ALIGNMENT [OPTION...]: the same, after fMLLR. The options are apply-transform's.
tune_adapted_weight() {
  estimate "$1" "$2" "$3" "$2" --classes 1
  adapted "$2" "$3" "$out/$2.trans.h5" "${@:4}" >"$out/$2.h5"
  tune_weight "$2" "$out/$2.h5"
}

# gather KIND: the rows of every stage under one header.
gather() {
  local name files=(/dev/null)
  for name in "${stages[@]}"; do files+=("$work/$name"/scores/*."$1"); done
  awk 'FNR > 1 || NR == 1' "${files[@]}"
}

# report TITLE [OPTION...]: print the results, and write results.tsv and report.html.
report() {
  local title=$1
  shift
  if $quick; then title+=' (quick run, on less data)'; fi
  if [[ -f $recipe/published.tsv && -n $corpus ]] && ! is_own_corpus; then
    set -- --published "$recipe/published.tsv" "$@"
  fi
  gather comparison >"$work/.stages/.report"
  [[ ! -s $work/.stages/.report ]] || set -- --comparisons "$work/.stages/.report" "$@"
  gather result | make-report --title "$title" --write-results "$work/results.tsv" "$@" - "$work/report.html"
  echo "The report is $work/report.html" >&2
}

# ---- The rungs of a ladder of systems, each named after its stage and scored on the test set. ----

# system BASELINE OPTION...: train a model, align with it, and decode. Any $weights are tried on dev first.
system() {
  train_model "${@:2}"
  align_training_set
  build_graph
  [[ -z ${weights[*]-} ]] || tune_weight dev "$features/dev.h5"
  recognise "${out##*/}" "$features/test.h5" test
  score_test "$1"
}

# adaptive_system LDA OPTION...: the same with speaker-adaptive training, from the system LDA.
# It is scored on its first pass. A second, adapted pass leaves better states to adapt from, in second.ali.h5.
adaptive_system() {
  local lda=$work/$1 name=${out##*/}
  train_model --alignment "$lda/ali.h5" --projection "$lda/model.h5" --stc --sat --utt2spk "$data/train/utt2spk" "${@:2}"
  build_graph
  [[ -z ${weights[*]-} ]] || tune_adapted_weight "$name" dev "$lda/tuned.ali.h5"
  recognise "$name" "$features/test.h5" test
  score_test "$1"
  adapt "$name" test "$out/test.ali.h5" second --classes 1
}

# adaptation BASELINE SYSTEM ALIGNMENT OPTION...: adapt the test set to a system, from an earlier pass.
adaptation() {
  adapt "$2" test "$3" test "${@:4}"
  score_test "$1"
}
