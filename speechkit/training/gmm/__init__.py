"""Training GMM-HMMs, with LDA, STC and speaker-adaptive training."""
