# shellcheck shell=bash disable=SC2154 # common.sh lists the variables that a recipe has
# Scores, choices among candidates, and the report. Each stage keeps its rows of results in $out/scores/.

# score DATA NAME EXPERIMENT SYSTEM CONDITION [OPTION...]: add the error rate of $out/NAME.txt against DATA/text to the results.
# The options are compute-wer's. Its summary goes to $out/NAME.wer, and its list of errors to $out/NAME.errors.
# If the first option is --utt-list LIST, those files are named NAME.LIST.
score() { score_with compute-wer txt wer "$@"; }

# score_ranks, with the same arguments: add the accuracies of the N-best lists in $out/NAME.nbest. The summary is NAME.top.
score_ranks() { score_with compute-accuracy nbest top "$@"; }

# score_with TOOL HYPOTHESIS_SUFFIX SUMMARY_SUFFIX, then the arguments of score.
score_with() {
  local tool=$1 hypotheses=$out/$5.$2 suffix=$3 stem=$out/$5 row paired=()
  shift 3
  row=$(next_row)
  [[ ${6-} != --utt-list ]] || stem+=.${7##*/}
  [[ " ${*:6} " != *' --compare '* ]] || paired=(--write-comparison "$row.comparison")
  "$tool" --ignore-case --corpus "$label" --experiment "$3" --system "$4" --condition "$5" "${@:6}" ${paired[@]+"${paired[@]}"} \
    --write-results "$row.result" --write-errors "$stem.errors" "$1/text" "$hypotheses" >"$stem.$suffix"
  echo "$3 $4 $5: $(sed -n 1p "$stem.$suffix")" >&2
}

# Print the path of this stage's next file of results, without its suffix.
next_row() {
  local earlier=("$out"/scores/*.result)
  mkdir -p "$out/scores"
  printf %s/scores/%04d "$out" $((${#earlier[@]} + 1))
}

# score_test [BASELINE]: score $out/test.txt under this stage's name, and against an earlier stage's.
score_test() { score "$data/test" test test "${out##*/}" all ${1:+--baseline "$1" --compare "$work/$1/test.txt"}; }

# record EXPERIMENT SYSTEM CONDITION METRIC VALUE [COUNT]: add a figure that has no interval to the results.
record() {
  local row
  row=$(next_row)
  printf '%s\t%s\t%s\t%s\t%s\t%s\t%s\t%s\t%s\n' corpus experiment system condition metric value low high count \
    "$label" "${@:1:5}" '' '' "${6-}" >"$row.result"
  echo "$1 $2 $3: $4 $5" >&2
}

# timed EXPERIMENT SYSTEM CONDITION COMMAND...: run the command, and record its wall-clock time.
timed() {
  local TIMEFORMAT=%R
  { time "${@:4}" 2>&3; } 3>&2 2>"$out/seconds"
  record "${@:1:3}" seconds "$(tr , . <"$out/seconds")"
}

# choose PREFIX NAME: of the scored candidates $out/PREFIX*, keep the first best as NAME.conf and NAME.ali.h5.
choose() {
  local summary metric count best='' fewest
  for summary in "$out/$1"*.{wer,top}; do
    read -r metric _ _ count _ <"$summary" # as in `%WER 5.95 [ 46 / 773`, or `%TOP1 85.30 [ 238 / 279`
    [[ $metric == %WER ]] || count=$((-count))
    if [[ -z $best ]] || ((count < fewest)); then best=$summary fewest=$count; fi
  done
  cp "${best%.*}.conf" "$out/$2.conf"
  cp "$best" "$out/$2.${best##*.}"
  [[ ! -f ${best%.*}.ali.h5 ]] || cp "${best%.*}.ali.h5" "$out/$2.ali.h5"
  echo "chosen on dev: $(tr '\n' ' ' <"$out/$2.conf")" >&2
}

# gather KIND: print every stage's files of that kind, `result` or `comparison`. make-report skips the repeated headers.
gather() {
  local name
  stage_names | while IFS= read -r name; do cat /dev/null "$work/$name"/scores/*."$1"; done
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
