"""Running the streams' updates, in child processes of the service or of Dask workers.

A partition makes `jobs`, the `dispatcher` sends their requests in batches, and a child that was set
up by `updater` answers each with an `update`.
"""
