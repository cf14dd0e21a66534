"""The tools: parse, call the library, print."""
