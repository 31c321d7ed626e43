"""The zarr container: named arrays with checksums, in a folder, a zip file or behind a URL."""
