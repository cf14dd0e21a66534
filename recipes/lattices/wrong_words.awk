# Prints the area under the ROC curve for finding wrong words: how often a right word has more confidence than a wrong one,
# with ties counted as half. It prints nothing unless there are both. Reads transcripts, and then a CTM with confidences.
# A word is right if an alignment of least edit distance pairs it with the same word, in any letter case.

NR == FNR { said[$1] = toupper($0); next }
{ n = ++count[$1]; word[$1, n] = toupper($5); level[$1, n] = int(1000 * $6 + 0.5) }

function least(a, b) { return a < b ? a : b }

END {
  for (key in count) {
    size = split(said[key], fields) - 1
    for (i = 0; i <= size; i++) for (j = 0; j <= count[key]; j++) {
      if (!i || !j) { cost[i, j] = i + j; continue }
      cost[i, j] = least(cost[i - 1, j - 1] + (fields[i + 1] != word[key, j]), 1 + least(cost[i - 1, j], cost[i, j - 1]))
    }
    i = size < 0 ? 0 : size
    for (j = count[key]; j > 0; j--) {
      while (i && fields[i + 1] != word[key, j] && cost[i, j] == cost[i - 1, j] + 1) i--
      if (i && fields[i + 1] == word[key, j]) { right[level[key, j]]++; rights++; i--; continue }
      wrong[level[key, j]]++
      wrongs++
      if (i && cost[i, j] != cost[i, j - 1] + 1) i--
    }
  }
  for (n = 0; n <= 1000; n++) { wins += right[n] * (below + wrong[n] / 2); below += wrong[n] }
  if (rights && wrongs) printf "%.4f", wins / rights / wrongs
}
