# The functions are for compiled code only: see capi.pxd.
