"""What a dataset or a spec file may hold. docs/reference/data.md lists the same figures."""

MAX_ROWS = 10_000_000
MAX_COLUMNS = 100_000
MAX_FEATURES = 1_000_000
MAX_CLASSES = 10_000
MAX_DOMAINS = 1_000
MAX_VOCABULARY = 2**20
MAX_NAME_LENGTH = 256
MAX_LINE_LENGTH = 16 * 2**20
MAX_TEXT_BYTES = 2048
# A little less than a spreadsheet's cell holds.
MAX_SHOWN_TEXT = 32_000
MAX_LONG_CELLS = 64 * 2**20
MAX_CATEGORIES = 100
MAX_FILES = 2_000_000
MAX_MEMBER_BYTES = 256 * 2**20
MAX_IMAGE_PIXELS = 80_000_000
# A file may expand to the larger of this size and this multiple of its own.
FREE_BYTES = 4 * 2**30
MAX_EXPANSION = 20
# Past this size, a file that has expanded so many times over is taken to go on like that.
TRIAL_BYTES = 256 * 2**20
SUSPECT_EXPANSION = 100
MAX_ROW_LENGTH = 8192
IN_MEMORY_BYTES = 32 * 2**20
MAX_TOKENIZER_BYTES = 64 * 2**20
MAX_SPEC_BYTES = 256 * 2**10
MAX_SPEC_VALUES = 100_000
MAX_SPEC_DEPTH = 32
