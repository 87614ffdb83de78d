"""What the Snakemake workflow needs from the library, none of which imports Snakemake."""
