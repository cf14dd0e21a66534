# Prints the area under the ROC curve: how often a right transcript has more confidence than a wrong one of `kind`, or of `all`.
# Reads align-corpus's confidence.tsv, and then the kinds from spoil.awk. A skipped utterance has the confidence 0.

NR == FNR { confidence[$1] = $NF; next }
$2 == "right" { right[++rights] = confidence[$1] + 0; next }
kind == "all" || $2 == kind { wrong[++wrongs] = confidence[$1] + 0 }

END {
  for (i in right) for (j in wrong) wins += (right[i] > wrong[j]) + (right[i] == wrong[j]) / 2
  printf "%.4f", wins / rights / wrongs
}
