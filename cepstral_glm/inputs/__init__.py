"""From formulas, frames and arrays to checked series and a design matrix."""
