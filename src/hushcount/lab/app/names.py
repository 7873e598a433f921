"""What a difference between two releases is called, in the text and in the figure."""

from collections.abc import Mapping
from typing import Any


def figure_name(row: Mapping[str, Any]) -> str:
    """Such as "crashed = true", "run: mean of format" or "run: mean (windows)"."""
    name = f"{row['metric']}{' =' if row['is_share'] else ':'} {row['figure']}"
    of_kind = "" if row["kind"] is None else f" of {row['kind']}"
    return name + of_kind + ("" if row["group"] is None else f" ({row['group']})")
