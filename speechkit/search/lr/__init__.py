"""HMM-LR: search under a context-free grammar, with duration control."""
