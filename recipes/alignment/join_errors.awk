# Prints how far, in seconds, each join is from the boundary or the pause that was aligned between its two words.
# Reads a CTM of the strings' words, and then lines of `part string start`.

BEGIN { MISSED = 9 }

NR == FNR {
  n = ++words[$1]
  start[$1, n] = $3
  end[$1, n] = $3 + $4
  next
}

(n = ++parts[$2]) > 1 {
  if (!words[$2]) print MISSED
  else if ($3 < end[$2, n - 1]) print end[$2, n - 1] - $3
  else if ($3 > start[$2, n]) print $3 - start[$2, n]
  else print 0
}
