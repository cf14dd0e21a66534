# shellcheck shell=bash
# What every recipe shares. A recipe sources this file, calls `start`, and then runs its stages in order.
#
# The shared functions take their inputs as arguments. Besides those, they read only these variables:
#   $recipe, $root                     the recipe's folder, and the checkout or the installed package
#   $corpus, $work, $quick             the user's options, which `start` reads
#   $noise, $rooms, $lexicon, $kaldi   the same, for the recipes that take them
#   $public, $label                    the importer of $corpus if it is a public one, and its name in the results
#   $data                              the folder of the stage `data`, with lexicon.txt, lm.arpa and mfcc.conf
#   $out                               the folder of the running stage, which `stage` sets
set -euo pipefail
shopt -s nullglob

recipe=$(cd "$(dirname "$0")" && pwd)
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
readonly recipe root
PATH=${SPEECHKIT_BIN:-$root/bin}:$PATH

# shellcheck source=recipes/common/options.inc.sh
source "$root/recipes/common/options.inc.sh"
# shellcheck source=recipes/common/stages.inc.sh
source "$root/recipes/common/stages.inc.sh"
# shellcheck source=recipes/common/tables.inc.sh
source "$root/recipes/common/tables.inc.sh"
# shellcheck source=recipes/common/data.inc.sh
source "$root/recipes/common/data.inc.sh"
# shellcheck source=recipes/common/features.inc.sh
source "$root/recipes/common/features.inc.sh"
# shellcheck source=recipes/common/models.inc.sh
source "$root/recipes/common/models.inc.sh"
# shellcheck source=recipes/common/results.inc.sh
source "$root/recipes/common/results.inc.sh"
# shellcheck source=recipes/common/ladder.inc.sh
source "$root/recipes/common/ladder.inc.sh"
