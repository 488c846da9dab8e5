"""Files to an `Instance`, in three stages: bytes to a table, cells to typed columns, columns to an instance."""
