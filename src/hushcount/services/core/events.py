"""What each role counts. A counter that appeared only at 1 would show no rise to alert on."""

_ALL = "work_failed", "reloaded", "reload_failed", "connection_refused"
_SENDER = "delivered", "delivery_failed"
_SPARK = "spark_job_started", "spark_job_done", "spark_job_failed"
_RECEIVER = "processed", "processing_failed", "reports_skipped", *_SPARK

EVENTS: dict[str, tuple[str, ...]] = {
    "shuffler": (
        *_ALL,
        *_SENDER,
        "report_stored",
        "report_repeated",
        "batch_cut",
        "cover_sealed",
        "check_ins_delivered",
        "check_ins_failed",
        "sync_failed",
        "successor_refused",
        "oprf_evaluated",
        "oprf_key_made",
        "oprf_key_erased",
        "cors_headers_refused",
        "cors_origin_refused",
    ),
    "selector": (*_ALL, *_SENDER, *_RECEIVER),
    "analyzer": (*_ALL, *_RECEIVER, "report_expired", "task_retuned"),
}
"""A part of a service may also put its own in `service.events`, at 0, when it is built."""


def worth_a_line(count: int) -> bool:
    """The 1st, 2nd, 4th and so on. A line for every request would record when each one arrived."""
    return count.bit_count() == 1
