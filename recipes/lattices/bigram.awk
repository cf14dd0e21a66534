# Prints an ARPA model without its n-grams of more than two words.

/^ngram / { if ($0 ~ /^ngram +[12] *=/) print; next }
/^\\[0-9]+-grams:/ { order = substr($1, 2) + 0 }
/^\\end\\/ { order = 0 }
order == 2 && NF > 2 { print $1, $2, $3; next }
order <= 2
