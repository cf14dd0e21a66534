# shellcheck shell=bash
# Filters for tables of lines `key value ...`, from standard input to standard output. Columns count from 1.
# Unlike join and sort, they keep the order of the lines.

# keep_listed LIST [COLUMN]: the lines whose key, or that column, starts a line of LIST, as in Kaldi's filter_scp.pl.
keep_listed() { awk -v column="${2:-1}" 'FILENAME == ARGV[1] { listed[$1]; next } $column in listed' "$1" -; }

# drop_listed LIST [COLUMN]: the other lines.
drop_listed() { awk -v column="${2:-1}" 'FILENAME == ARGV[1] { listed[$1]; next } !($column in listed)' "$1" -; }

# look_up TABLE [COLUMN]: each line, followed by the value that TABLE has for its key, or for that column.
look_up() {
  awk -v column="${2:-1}" 'FILENAME == ARGV[1] { key = $1; sub(/^[^ \t]+[ \t]*/, ""); value[key] = $0; next }
    { print $0, value[$column] }' "$1" -
}

# The first line that has each key.
first_of_each() { awk '!seen[$1]++'; }

# every_nth N [FIRST]: line FIRST, which is N by default, and every Nth after it.
every_nth() { awk -v n="$1" -v first="${2:-$1}" 'NR % n == first % n'; }

# for_each_key TEMPLATE: a line for each key. In the template, & stands for the key.
for_each_key() { cut -d ' ' -f 1 | sed "s/.*/$1/"; }

# A `segments` table in which each key is the whole of itself.
whole_segments() { for_each_key '& & 0 -1'; }

# mean FORMAT: the mean of the last column, in a format of printf.
mean() { awk -v format="$1\n" '{ sum += $NF } END { printf format, sum / NR }'; }
