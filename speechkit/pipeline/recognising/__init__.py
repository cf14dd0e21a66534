"""The parts of transcribe: from recordings to words, by a network or by a recogniser file."""
