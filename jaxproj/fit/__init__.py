"""Stock-recruit curves and the TAC regression, fitted with Optax."""
