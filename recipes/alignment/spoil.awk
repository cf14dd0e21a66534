# Prints transcripts of which, in every twenty, one is another utterance's and one has lost its second half.
# Reads the same transcripts twice. Writes each one's kind (swapped, halved or right) to the file $kinds.

BEGIN { kinds = ENVIRON["kinds"] }

NR == FNR {
  words[total = NR] = substr($0, length($1) + 1)
  next
}

FNR % 20 == 3 {
  print $1 words[(FNR + int(total / 2)) % total + 1]
  print $1, "swapped" >kinds
  next
}

FNR % 20 == 13 && NF > 2 {
  NF = 1 + int((NF - 1) / 2)
  print
  print $1, "halved" >kinds
  next
}

{
  print
  print $1, "right" >kinds
}
