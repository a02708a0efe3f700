"""The files of ICES stocks: FLStock objects, SAM fits, and Lowestoft and TAF folders."""
