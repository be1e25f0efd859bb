"""Sizes beyond which a request is refused before anything large is allocated."""

FORMULA_LENGTH = 20_000
FORMULA_NESTING = 40
TERMS = 1_000
BASIS_SIZE = 1_000
COEFFICIENTS = 5_000
LEVELS = 4_000
RANDOM_LEVELS = 1_000_000  # of a factor that only random terms use
FEATURES = 20_000
GATE_INPUTS = 1_000
LATENT_DIM = 100
ITERATIONS = 10_000
REGIMES = 100
CROSS_PRODUCT_CELLS = 100_000_000  # regimes times coefficients squared
SYNTHETIC_ROWS = 2_000_000
REPLICATE_CELLS = 500_000_000  # replicates times regimes times coefficients
MODEL_FILE_BYTES = 8 * 2**30
MANIFEST_BYTES = 2**28  # the JSON within a model file
MANIFEST_PARTS = 1_000_000  # its lists and records, which take far more memory than their text
