"""Text files, and the tables of transcripts, speakers and N-best lists."""
