"""Takes a job to the data, wherever that is. It knows no formula."""
