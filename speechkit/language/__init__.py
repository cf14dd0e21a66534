"""Lexicons, n-gram models and context-free grammars."""
