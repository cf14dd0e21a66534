"""N-gram language models: ARPA files, training and perplexity."""
