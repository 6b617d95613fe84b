"""Jobs on dask arrays. Nothing is computed here, and dask does all the scheduling."""
