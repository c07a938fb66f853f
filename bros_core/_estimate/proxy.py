"""The paper's peak-memory proxy (its table 2), for one LLaMA-style decoder block."""

from pydantic import BaseModel


class PaperProxy(BaseModel):
    """Counts of scalars. They leave out second-derivative graphs, so they predict no real peak."""

    bros: float
    ma_soba: float
    fdehbo: float
    penalty: float
    attention: float
    """2bhs², which is in all four."""


def paper_proxy(
    *, width: int, sequence_length: int, micro_batch_size: int, heads: int, rank_ratio: float
) -> PaperProxy:
    """Count the scalars in one decoder block, as the paper's table 2 does.

    Args:
        width: The hidden size, n.
        sequence_length: The tokens, s.
        micro_batch_size: The sequences, b.
        heads: h. 0 leaves attention out, as the paper's worked figures do.
        rank_ratio: r/n.
    """
    tokens, rank = micro_batch_size * sequence_length, rank_ratio * width
    weights, attention = 12 * width**2, 2 * heads * tokens * sequence_length
    full = 15 * tokens * width + attention
    projected = 28 / 3 * tokens * width + 4 * tokens * rank + attention
    return PaperProxy(
        bros=2 * weights + projected + 62 / 3 * rank * width,
        ma_soba=4 * weights + full,
        fdehbo=6 * weights + full,
        penalty=2 * weights + full,
        attention=attention,
    )
