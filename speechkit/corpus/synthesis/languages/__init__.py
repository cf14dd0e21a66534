"""The words, timing and pitch of each language that the synthesiser speaks."""
