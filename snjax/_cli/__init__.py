"""The command line: files in, a summary and files out."""
