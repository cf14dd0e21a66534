"""Context-free grammars, and their LR parser."""
