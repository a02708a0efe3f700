"""Reading the `Report.sso` of Stock Synthesis."""
