"""The workings of `fastfit.distributed`: Dask's chunks and xarray's labels."""
