# awk -f by_speaker.awk UTT2SPK TEXT: join the lines of `utterance word ...` into one for each speaker, in order.
FILENAME == ARGV[1] { speaker[$1] = $2; next }
{
  name = speaker[$1]
  if (!(name in words)) order[++count] = name
  $1 = ""
  words[name] = words[name] $0
}
END { for (i = 1; i <= count; i++) print order[i] words[order[i]] }
