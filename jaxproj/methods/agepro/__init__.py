"""`jaxproj agepro`: the projection that an AGEPRO file describes."""
