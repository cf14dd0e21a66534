"""Front ends: from a waveform to frames of MFCCs, filter banks, LPC or mel-cepstra."""
