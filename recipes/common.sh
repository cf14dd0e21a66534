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
# Before 4.4, as on macOS, bash takes an empty array for an unset variable.
((BASH_VERSINFO[0] * 100 + BASH_VERSINFO[1] >= 404)) || set +u

recipe=$(cd "$(dirname "$0")" && pwd)
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
readonly recipe root

# shellcheck source=recipes/common/signals.inc.sh
source "$root/recipes/common/signals.inc.sh"
[[ ${BASH_SOURCE[1]-} != "$0" ]] || supervise "$@"

# Recipes call tools by name. pip installs no such programs, so `speechkit recipe` lists the names, and each is a function.
PATH=${SPEECHKIT_BIN:-$root/bin}:$PATH
for _tool in ${SPEECHKIT_TOOLS-}; do
  eval "$_tool() { \"\$SPEECHKIT_PYTHON\" -P -m speechkit $_tool \"\$@\"; }"
done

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
