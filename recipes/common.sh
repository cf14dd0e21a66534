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
}

start() {
  corpus='' work=exp/${recipe##*/} quick=false
  [[ ${0##*/} == run.sh ]] || work+=-$(basename "$0" .sh)
  redo_from=1000000 stages=() rows=0 lm_weight=14
  local name value
  while (($#)); do
    name=${1%%=*}
    case $name in
      -h | --help) usage && exit ;;
      --quick) [[ $1 == *=false ]] || quick=true ;;
      --corpus | --work | --stage | --jobs)
        if [[ $1 == *=* ]]; then value=${1#*=}; else shift && value=${1-}; fi
        [[ -n $value ]] || die "$name needs a value; see --help" 2
        case $name in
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
  fi
  inputs=$({ echo "$corpus $work $quick" && describe_toolkit && describe_folder "$corpus"; } | cksum)
}

# ---- Stages ----

describe_toolkit() {
  local package=$root
  [[ ! -d $root/speechkit ]] || package=$root/speechkit
  find "$package" "$root/conf" \( -name '*.py' -o -name '*.conf' \) -exec cksum {} + | sort
  cksum "${BASH_SOURCE[0]}" "$recipe"/*.conf
}

# The size and time of each file in a folder, and of each file that a wav.scp there points to.
describe_folder() {
  [[ -d $1 ]] || return 0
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
  inputs=$({ echo "$inputs $name $*" && script_through "${BASH_LINENO[top]}"; } | cksum)
  if ((${#stages[@]} < redo_from)) && is_finished "$stamp"; then
    echo "== stage ${#stages[@]}: $name is up to date" >&2
  else
    echo "== stage ${#stages[@]}: $name" >&2
    [[ ! -e $out || -f $stamp ]] || die "$out exists, but this recipe did not make it; choose another --work"
    : >"$stamp"
    [[ ! -f $work/.stages/.report ]] || rm -f "$work"/{.stages/.report,results.tsv,report.html} "$work"/report-*.png
    rm -rf "$out"
    mkdir "$out"
    rows=0
    "$@"
    { echo "$inputs" && (cd "$out" && find . -type f); } >"$stamp.new"
    mv "$stamp.new" "$stamp"
  fi
  inputs=$({ echo "$inputs" && find "$out" -type f -exec cksum {} + | sort; } | cksum)
}

script_through() { head -n "$1" "$0"; }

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

# prepare_data [PUBLIC]: fill $out with data directories, lexicon.txt, lm.arpa and mfcc.conf.
prepare_data() {
  local part file
  if [[ -z $corpus ]]; then
    if $quick; then
      synth-corpus --train-speakers 10 --dev-speakers 2 --test-speakers 2 --utterances 12 "$out"
    else
      synth-corpus "$out"
    fi
  elif is_own_corpus; then
    for file in test/wav.scp lexicon.txt; do
      [[ -f $corpus/$file ]] || die "$corpus has train/, but no $file; add it"
    done
    for part in train dev test; do
      [[ ! -d $corpus/$part ]] || subset-data "$corpus/$part" "$out/$part"
    done
    for file in lexicon.txt lm.arpa.gz lm.arpa mfcc.conf; do
      [[ ! -f $corpus/$file ]] || cat "$corpus/$file" >"$out/${file%.gz}" # the tools know gzip by its content
    done
  elif (($#)); then
    import-corpus "$1" "$corpus" "$out"
  else
    die "$corpus has no train/wav.scp; give a folder with the data directories train/ and test/, and lexicon.txt"
  fi
  if $quick && [[ -n $corpus ]]; then shrink_data; fi
  [[ -f $out/lm.arpa ]] || train-lm --order 2 --vocabulary "$out/lexicon.txt" "$out/train/text" "$out/lm.arpa"
  [[ -f $out/mfcc.conf ]] || cat "$root/conf/mfcc.conf" >"$out/mfcc.conf"
}

shrink_data() {
  local part
  subset-data --num-speakers 24 --per-speaker 12 "$out/train" "$out/small"
  rm -r "$out/train" && mv "$out/small" "$out/train"
  for part in dev test; do
    [[ -d $out/$part ]] || continue
    subset-data --num-speakers 4 --per-speaker 13 "$out/$part" "$out/small"
    rm -r "${out:?}/$part" && mv "$out/small" "$out/$part"
  done
}

# compute_features PART...: MFCCs with deltas, normalised in mean and variance for each speaker, in $out/PART.h5.
compute_features() {
  local part
  for part; do
    compute-mfcc --config "$data/mfcc.conf" "$data/$part" - |
      add-deltas - - | apply-cmvn --norm-vars --utt2spk "$data/$part/utt2spk" - "$out/$part.h5"
  done
}

# ---- Models ----

# train_system FEATURES [OPTION...]: a model, its alignments of the training set, and its graph, all in $out.
train_system() {
  local features=$1
  shift
  train-gmm "$@" "$data/lexicon.txt" "$data/train/text" "$features" "$out/model.h5"
  align "$out/model.h5" "$data/lexicon.txt" "$data/train/text" "$features" "$out/ali.h5"
  make-graph "$out/model.h5" "$data/lexicon.txt" "$data/lm.arpa" "$out/graph.h5"
}

# first_pass SYSTEM PART: decode with the model of the stage SYSTEM into $out/PART.txt.
first_pass() {
  local system=$work/$1 part=$2
  decode --lm-weight "$lm_weight" --write-alignment "$out/$part.ali.h5" \
    "$system/model.h5" "$system/graph.h5" "$work/features/$part.h5" "$out/$part.txt"
}

# second_pass SYSTEM PART [OPTION...]: fit each speaker to that system's own first pass, and decode again.
second_pass() {
  local system=$work/$1 part=$2
  shift 2
  local first=(--utt2spk "$data/$part/utt2spk" --alignment "$system/$part.ali.h5")
  est-fsmaplr "$@" "${first[@]}" "$system/model.h5" "$work/features/$part.h5" "$out/$part.trans.h5"
  apply-transform "${first[@]}" "$out/$part.trans.h5" "$work/features/$part.h5" - |
    decode --lm-weight "$lm_weight" "$system/model.h5" "$system/graph.h5" - "$out/$part.txt"
}

# ---- Results ----

# score REF HYP EXPERIMENT SYSTEM CONDITION [BASELINE BASELINE_HYP]: one row of the results, and a paired test.
score() {
  local row paired=()
  row=$(printf %04d $((++rows)))
  mkdir -p "$out/scores"
  (($# < 7)) || paired=(--baseline "$6" --compare "$7" --write-comparison "$out/scores/$row.comparison")
  compute-wer --corpus "$label" --experiment "$3" --system "$4" --condition "$5" ${paired[@]+"${paired[@]}"} \
    --write-results "$out/scores/$row.result" --write-errors "${2%.txt}.errors" "$1" "$2" >"${2%.txt}.wer"
  sed -n 1p "${2%.txt}.wer" >&2
}

# score_part PART [BASELINE]: score $out/PART.txt under this stage's name, and against an earlier stage's.
score_part() {
  local paired=()
  (($# < 2)) || paired=("$2" "$work/$2/$1.txt")
  score "$data/$1/text" "$out/$1.txt" "$1" "${out##*/}" all ${paired[@]+"${paired[@]}"}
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
