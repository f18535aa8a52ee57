"""The HDF5 result file, and the summaries, tables and figures made from it."""
