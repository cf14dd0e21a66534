# Draws adaptation speech: whole words of the first pass that last `seconds` in all, or just one word with 0.
# Each half of a speaker gives `draws` draws. Each starts at another utterance, and serves some of the other half.
# Reads a CTM of words, and then a sorted utt2spk. Writes four files into the folder $folder:
#   utt2spk   the draw that serves each utterance       cuts      the segments that were drawn
#   cuts2spk  the draw that each segment belongs to     seconds   the mean length of a draw

BEGIN { folder = ENVIRON["folder"] }

NR == FNR {
  n = ++words[$1]
  end[$1, n] = $3 + $4
  duration[$1, n] = $4
  next
}

{
  place = seen[$2]++
  half = $2 "-" place % 2
  utterances[half, size[half]++] = $1
  other_half = $2 "-" (1 - place % 2)
  draw = other_half "-" int(place / 2) % draws
  half_of[draw] = other_half
  number[draw] = int(place / 2) % draws
  print $1, draw >(folder "/utt2spk")
}

END {
  for (draw in half_of) {
    half = half_of[draw]
    total = 0
    for (i = 0; i < size[half] && (!total || total < seconds); i++) {
      key = utterances[half, (i + int(number[draw] * size[half] / draws)) % size[half]]
      for (n = 0; n < words[key] && (!total || total < seconds); ) total += duration[key, ++n]
      if (!n) continue
      print draw "-" key, key, 0, (n == words[key] ? -1 : end[key, n]) >(folder "/cuts")
      print draw "-" key, draw >(folder "/cuts2spk")
    }
    sum += total
    count++
  }
  printf (sum < 10 * count ? "%.1f\n" : "%.0f\n"), sum / count >(folder "/seconds")
}
