"""Large images, as overlapping tiles on Dask."""
