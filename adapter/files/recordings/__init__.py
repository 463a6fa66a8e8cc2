"""Recordings as historians export them: CSV, workbooks and Parquet, wide or long."""
