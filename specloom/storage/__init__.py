"""Cubes, results and files, local or on S3. No mathematics."""
