"""The forms in which toolkits, dictionaries and spreadsheets write a lexicon."""
