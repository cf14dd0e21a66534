"""Converting the text models of HTK, which Julius and many older aligners use too."""
