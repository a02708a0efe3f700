"""How programs get run: compiling and its cache, devices and blocks, and progress."""
