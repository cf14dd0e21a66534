# shellcheck shell=bash disable=SC2154 # common.sh lists the variables that a recipe has
# Stages that resume after an interruption, and never reuse a stale result.
# Only this file touches its state: $_stages (the names so far), $_inputs (a checksum of all they depend on) and $_redo_from.

# begin_stages REDO_FROM: checksum the options, the toolkit and the corpus. Stages from number REDO_FROM always run.
begin_stages() {
  local folder
  _redo_from=$1 _stages=()
  _inputs=$({
    echo "$corpus $work $quick" && describe_toolkit
    for folder in "$corpus" "$noise" "$rooms" "${lexicon:-${corpus:+${corpus%/*}/cmudict}}"; do describe_folder "$folder"; done
  } | cksum)
}

# depends_on TEXT: the stages that follow are out of date whenever this text changes.
depends_on() { _inputs=$(echo "$_inputs $1" | cksum); }

# Print the names of the stages so far, one on each line.
stage_names() { printf '%s\n' "${_stages[@]}"; }

# Print the checksum of each of the toolkit's source files and models, and of each file that the recipe includes.
describe_toolkit() {
  local package=$root
  [[ ! -d $root/speechkit ]] || package=$root/speechkit
  find "$package" "$root/conf" \( -name '*.py' -o -name '*.conf' -o -name '*.map' -o -name '*.h5' \) -exec cksum {} + | sort
  cksum "$root"/recipes/{common.sh,common/*.inc.sh} "$recipe"/*.{conf,inc.sh,awk,py}
}

# describe_folder FOLDER: print the size and time of each of its files, and of each that a wav.scp there points to.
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
  require_supervisor
  out=$work/$name
  _stages+=("$name")
  local top=$((${#BASH_LINENO[@]} - 2))
  _inputs=$({ echo "$_inputs $name $*" && head -n "${BASH_LINENO[top]}" "$0"; } | cksum)
  if ((${#_stages[@]} < _redo_from)) && is_finished "$stamp"; then
    echo "== stage ${#_stages[@]}: $name is up to date" >&2
  else
    echo "== stage ${#_stages[@]}: $name" >&2
    [[ ! -e $out || -f $stamp ]] || die "$out exists, but this recipe did not make it; choose another --work"
    : >"$stamp"
    [[ ! -f $work/.stages/.report ]] || rm -f "$work"/{.stages/.report,results.tsv,report.html} "$work"/report-*.png
    mkdir -p "$out" # training resumes from a checkpoint, and knows a stale one
    find "$out" -mindepth 1 -maxdepth 1 ! -name '*.checkpoint' -exec rm -rf {} +
    "$@"
    { echo "$_inputs" && (cd "$out" && find . -type f); } >"$stamp.new"
    mv "$stamp.new" "$stamp"
  fi
  _inputs=$({ echo "$_inputs" && find "$out" -type f -exec cksum {} + | sort; } | cksum)
}

# is_finished STAMP: succeeds if the stage ran with the present inputs, and all its files are still there.
is_finished() {
  local line
  [[ -s $1 ]] || return 1
  {
    read -r line && [[ $line == "$_inputs" ]] || return 1
    while IFS= read -r line; do [[ -f $out/$line ]] || return 1; done
  } <"$1"
}
