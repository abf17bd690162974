"""Running the streams' updates, on the service's threads or on Dask."""
