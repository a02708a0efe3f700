"""The population model: stock, season step, harvest rules, recruitment and projection."""
