"""Audio sources and tag links, one a file, behind the protocols in `source` and `tag_link`."""
