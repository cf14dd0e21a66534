"""Pretrained CTC networks as acoustic models: their tokens, their HMMs, and the spelling of words."""
