# Prints how far, in seconds, each word's start and end in one long recording are from those in its own utterance.
# `input` says what each file holds: the transcripts (text), CTMs of words (parts, long), or `part string start` (starts).

BEGIN { MISSED = 9 }

input == "text" { spoken[$1] = NF - 1 }

input == "parts" {
  n = ++aligned[$1]
  start[$1, n] = $3
  end[$1, n] = $3 + $4
}

input == "long" {
  long_start[FNR] = $3
  long_end[FNR] = $3 + $4
}

input == "starts" {
  for (n = 1; n <= spoken[$1]; n++) {
    print (n > aligned[$1] ? MISSED : long_start[earlier + n] - $3 - start[$1, n])
    print (n > aligned[$1] ? MISSED : long_end[earlier + n] - $3 - end[$1, n])
  }
  earlier += spoken[$1]
}
