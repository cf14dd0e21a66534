# From rows of results, print a Markdown table with a line for each condition and system.
FNR == 1 { next }
{
  row = $4 " | " $3
  if (!(row in seen)) { seen[row]; rows[++count] = row }
  cell[row, $2] = $5 == "wer" ? sprintf("%.1f (%.1f to %.1f)", $6, $7, $8) : sprintf("%.0f", $6)
  corpus = $1
}
END {
  print "| " corpus " | system | normalised WER, % | plain WER, % | training, CPU s | recognition, CPU s |"
  print "|---|---|---|---|---|---|"
  for (i = 1; i <= count; i++) {
    row = rows[i]
    print "| " row " | " cell[row, "normalised"] " | " cell[row, "plain"] " | " cell[row, "training"] " | " cell[row, "recognition"] " |"
  }
}
