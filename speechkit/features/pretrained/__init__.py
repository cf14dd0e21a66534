"""Pretrained networks of the wav2vec 2.0 family: finding their files, and running them."""
