"""Structure-based word recognition: an utterance is represented by the distances between its own states.

Sections and equations are those of the paper on shared edge models.
"""
