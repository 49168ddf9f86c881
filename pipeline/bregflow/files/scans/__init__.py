"""MRI scans in files and arrays, and the images that are made of them."""
