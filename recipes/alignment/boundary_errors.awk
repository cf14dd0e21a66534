# Prints the error, in seconds, of the start of each phone, and of the end of each that a pause follows.
# Reads CTMs. `side` (true or aligned) and `unit` (word or phone) say what each holds; a side's words come first.
# A word that is aligned with another number of phones than were said, or whose utterance was skipped, counts as missed.

BEGIN { MISSED = 9 }

$5 == "sil" { next }

unit == "word" {
  word_start[side, $1, ++words[side, $1]] = $3
  if (side == "true") keys[$1]
  next
}

{
  while (current[side, $1] < words[side, $1] && word_start[side, $1, current[side, $1] + 1] <= $3 + 1e-4) current[side, $1]++
  word = side SUBSEP $1 SUBSEP current[side, $1]
  start[word, ++phones[word]] = $3
  end[word] = $3 + $4
}

END {
  for (key in keys) for (n = 1; n <= words["true", key]; n++) {
    truth = "true" SUBSEP key SUBSEP n
    aligned = "aligned" SUBSEP key SUBSEP n
    comparable = phones[truth] == phones[aligned]
    for (i = 1; i <= phones[truth]; i++) print comparable ? start[aligned, i] - start[truth, i] : MISSED
    if (n == words["true", key] || word_start["true", key, n + 1] > end[truth] + 2e-3)
      print comparable ? end[aligned] - end[truth] : MISSED
  }
}
