"""What a law's file says of its fit: the verdict, the cautions, the provenance and the figure."""
