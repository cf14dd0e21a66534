# Prints the percentage of speakers whose warp lies on their gender's side of the midpoint between the genders' mean
# warps, and the number of speakers. Reads lines of `speaker warp gender`.

{
  warp[NR] = $2
  gender[NR] = $3
  sum[$3] += $2
  count[$3]++
}

END {
  midpoint = (sum["m"] / count["m"] + sum["f"] / count["f"]) / 2
  for (i = 1; i <= NR; i++) right += (warp[i] > midpoint) == (gender[i] == "m")
  print 100 * right / NR, NR
}
