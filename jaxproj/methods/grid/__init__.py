"""Stock status and the strategy matrix of a grid."""
