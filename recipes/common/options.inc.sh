# shellcheck shell=bash disable=SC2154,SC2034 # common.sh lists the variables that a recipe has
# The options of a recipe, and those of its functions.

# die MESSAGE [STATUS]: print the error, and end the recipe.
die() {
  echo "${recipe##*/}: error: $1" >&2
  exit "${2:-1}"
}

# read_options ARGUMENT...: for each leading `--some-name VALUE`, set the caller's local variable some_name.
# A variable that is `false` takes no value, and becomes `true`. What follows, after any `--`, goes in the caller's `rest`.
read_options() {
  local variable
  while [[ ${1-} == --?* ]]; do
    variable=${1#--} && variable=${variable//-/_}
    [[ -n ${!variable+set} ]] || die "${FUNCNAME[1]} has no option $1; put -- before the options of a tool"
    if [[ ${!variable} == false ]]; then printf -v "$variable" true; else printf -v "$variable" %s "$2" && shift; fi
    shift
  done
  [[ ${1-} != -- ]] || shift
  rest=("$@")
}

# usage RESOURCES: print the comment at the top of the recipe, and its options.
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
  [[ $1 != *lexicon* ]] ||
    echo "  --lexicon FILE  CMUdict, for LibriSpeech.  [default: cmudict/ beside the corpus]"
  [[ $1 != *kaldi* ]] ||
    echo "  --kaldi DIR   A checkout of Kaldi, with its programs built or on PATH.  [default: no comparison]"
  [[ $1 != *noise* ]] || cat <<EOF
  --noise DIR   Recordings of noise.  [default: noise/ beside the corpus, or else synthetic noise]
  --rooms DIR   Impulse responses.  [default: rooms/ beside the corpus, or else a synthetic room]
EOF
}

# start [--importers NAMES] [--resources NAMES] -- ARGUMENT...: read the user's arguments, and create $work.
# --importers names the recipe's public corpora: see public_corpus. --resources is any of noise,rooms,lexicon,kaldi.
start() {
  local importers='' resources='' rest name value redo_from=1000000
  read_options "$@"
  set -- ${rest[@]+"${rest[@]}"}
  noise='' rooms='' lexicon='' kaldi='' corpus='' work=exp/${recipe##*/} quick=false
  [[ ${0##*/} == run.sh ]] || work+=-$(basename "$0" .sh)
  while (($#)); do
    name=${1%%=*}
    case $name in
      -h | --help) usage "$resources" && exit ;;
      --quick) [[ $1 == *=false ]] || quick=true ;;
      --corpus | --work | --stage | --jobs | --noise | --rooms | --lexicon | --kaldi)
        if [[ $1 == *=* ]]; then value=${1#*=}; else shift && value=${1-}; fi
        [[ -n $value ]] || die "$name needs a value; see --help" 2
        case $name in
          --noise | --rooms | --lexicon | --kaldi)
            [[ $resources == *${name#--}* ]] || die "this recipe has no use for $name; see --help" 2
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
  public='' label=synthetic
  if [[ -n $corpus ]]; then
    corpus=$(CDPATH='' cd -- "$corpus" && pwd)
    is_own_corpus || public=$(public_corpus "$importers")
    label=${public:-${corpus##*/}}
    [[ -n $noise || $resources != *noise* || ! -d ${corpus%/*}/noise ]] || noise=${corpus%/*}/noise
    [[ -n $rooms || $resources != *rooms* || ! -d ${corpus%/*}/rooms ]] || rooms=${corpus%/*}/rooms
  fi
  if [[ -n $lexicon ]] && { [[ -z $corpus ]] || is_own_corpus; }; then
    die "--lexicon serves only the public corpus, since any other has its own lexicon.txt; leave it out" 2
  fi
  readonly corpus work quick noise rooms lexicon kaldi public data=$work/data
  begin_stages "$redo_from"
}

# Succeeds if --corpus is a folder of the user's own data directories.
is_own_corpus() { [[ -n $corpus && -f $corpus/train/wav.scp ]]; }

# public_corpus IMPORTERS: print the importer that suits the layout of $corpus.
# Of `first,second` it is the first unless the layout is the second's. `any` is AN4, LibriSpeech or none.
# `marked,OTHERS` is TIMIT or the Czech words if the layout is theirs, and otherwise one of the others.
# `words,OTHERS` is FSDD or WaniKani in the same way.
public_corpus() {
  case $1 in
    any)
      local chapters=("$corpus"/*/*/*/*.trans.txt "$corpus"/*/*/*.trans.txt)
      if [[ -f $corpus/etc/an4.dic ]]; then echo an4; elif [[ -n ${chapters[*]-} ]]; then echo librispeech; fi
      ;;
    marked,*)
      local timit=("$corpus"/dr[1-8]-*/*.phn "$corpus"/*/[dD][rR][1-8]/*/*.[pP][hH][nN]) czech=("$corpus"/lab/ph*.lab)
      if [[ -n ${timit[*]-} ]]; then echo timit; elif [[ -n ${czech[*]-} ]]; then echo czech; else public_corpus "${1#*,}"; fi
      ;;
    words,*)
      if [[ -d $corpus/recordings ]]; then echo fsdd; elif [[ -d $corpus/lib/mp3 ]]; then echo wanikani; else public_corpus "${1#*,}"; fi
      ;;
    *,an4) if [[ -d $corpus/etc ]]; then echo an4; else echo "${1%,*}"; fi ;;
    *,fsdd) if [[ -d $corpus/recordings ]]; then echo fsdd; else echo "${1%,*}"; fi ;;
    *) echo "$1" ;;
  esac
}
