"""The hybrid of a neural network and HMMs."""
