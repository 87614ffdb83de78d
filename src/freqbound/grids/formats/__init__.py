"""PSS/E's raw and dyr files, read into the plain data of `grids.case`, and the report on them."""
