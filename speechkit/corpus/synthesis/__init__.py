"""A formant synthesiser that makes whole corpora, with their true boundaries and speaker parameters."""
