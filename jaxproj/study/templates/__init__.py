"""The scenario files that `jaxproj describe` writes for a source. `##` starts a remark, and `#` an example."""
