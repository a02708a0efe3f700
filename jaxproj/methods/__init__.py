"""The commands' jobs, each a thin arrangement of the layers below."""
