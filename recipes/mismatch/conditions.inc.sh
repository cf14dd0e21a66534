# shellcheck shell=bash disable=SC2154 # common.sh lists the variables that a recipe has
# The recordings of one part of the corpus, in each condition, with their transcripts.

python=${SPEECHKIT_PYTHON:-$root/.venv/bin/python}

# make_recordings PART SPAN CONDITION...: fill $out/CONDITION from $data/PART, with this span of each noise.
# The model never heard these noises. `rough` adds a room and babble, and is louder.
make_recordings() {
  local part=$1 span=$2 condition name file noises=()
  shift 2
  for name in coffee-shop city; do
    [[ -z $noise ]] || for file in "$noise/$name".*; do noises+=(--noise "$file"); done
  done
  [[ -n ${noises[*]-} ]] || noises=(--noise "${noise:-pink}")
  for condition; do
    case $condition in
      clean) subset-data "$data/$part" "$out/speech" ;;
      noise) augment-data "${noises[@]}" --noise-span "$span" --snr 5 "$data/$part" "$out/speech" ;;
      rough) augment-data "${noises[@]}" --noise-span "$span" --babble "$data/train" --rt60 0.5 --snr 3 "$data/$part" "$out/speech" ;;
    esac
    "$python" "$recipe/damage.py" "$out/speech" "$out/$condition"
    rm -r "$out/speech"
  done
}

# align_recordings CONDITION KIND: align those of the stage `recordings`, into $out/CONDITION.KIND.
align_recordings() { align-corpus --format json --pictures 2 "$work/recordings/$1/$2" "$out/$1.$2"; }
