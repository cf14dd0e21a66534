"""What `align_corpus` writes: TextGrids, CTM, tables, a report, and any new model."""
