"""The dashboard of the daemon's health."""

from grafana_foundation_sdk.builders import dashboard

from deploy.grafana.panels import DAEMON, board, figure, plot


def _now(metric: str) -> str:
    return f"{metric}{{{DAEMON}}}"


def _rate(metric: str) -> str:
    # $__rate_interval is 1m unless the data source is told the scrape interval, and a range of
    # 1m holds only one sample at Prometheus' default.
    return f"rate({metric}{{{DAEMON}}}[5m])"


def build() -> dashboard.Dashboard:
    result = board("ctbn-health", "ctbn-stream: health", "6h")
    rejected = _rate("ctbn_events_rejected_total")
    faults = {
        "gaps in the stream": "ctbn_stream_gaps_total",
        "failed searches": "ctbn_search_failures_total",
        "failed checkpoints": "ctbn_checkpoint_failures_total",
    }
    for panel in (
        figure(
            "Daemon",
            "Whether it can read its events.",
            f"{_now('ctbn_ready')} or {_now('up')} - 1",
            words={1: ("ready", "green"), 0: ("not ready", "orange"), -1: ("down", "red")},
        ),
        figure(
            "Checkpoints",
            "Whether the last one was written.",
            f'ctbn_failing{{{DAEMON}, part="checkpoints"}}',
            words={0: ("fine", "green"), 1: ("failing", "red")},
        ),
        figure(
            "Model age",
            "It grows while the stream is quiet.",
            _now("ctbn_model_age_seconds"),
            unit="s",
        ),
        figure("Entities", "Watched, or still in the window.", _now("ctbn_entities")),
        figure(
            "Search",
            "pool means that the counts of all families did not fit in model.memory.",
            f"{_now('ctbn_search_mode')} == 1",
            label="mode",
        ),
        figure("Version", "Of the daemon.", _now("ctbn_build_info"), label="version"),
        plot(
            "Events",
            "Per second.",
            {"accepted": _rate("ctbn_events_total"), "rejected": f"sum({rejected})"},
        ),
        plot(
            "Rejections by reason",
            "Per second. Each is on the dead-letter topic, with its cause.",
            {"{{reason}}": f"{rejected} and {_now('ctbn_events_rejected_total')} > 0"},
        ),
        plot(
            "Backlog",
            "Messages that are still in Kafka, and events that are held to be put in order.",
            {"lag": _now("ctbn_consumer_lag_messages"), "held": _now("ctbn_events_waiting")},
        ),
        plot(
            "Age of the latest event",
            "How far event time is behind the clock.",
            {"age": f"time() - {_now('ctbn_latest_event_timestamp_seconds')}"},
            unit="s",
        ),
        plot(
            "Search",
            "How long the last search took, and how long ago it ended.",
            {
                "duration": _now("ctbn_search_duration_seconds"),
                "model age": _now("ctbn_model_age_seconds"),
            },
            unit="s",
            span=8,
        ),
        plot(
            "Checkpoint age",
            "A restart reads this much of the stream again.",
            {"age": _now("ctbn_checkpoint_age_seconds")},
            unit="s",
            span=8,
        ),
        plot(
            "Faults",
            "Since the daemon started. The log has the cause of each.",
            {name: _now(metric) for name, metric in faults.items()},
            span=8,
        ),
        plot(
            "Memory and disk",
            "Memory is flat once the window is full.",
            {
                "resident memory": _now("process_resident_memory_bytes"),
                "checkpoint": _now("ctbn_checkpoint_size_bytes"),
            },
            unit="bytes",
        ),
        plot("CPU", "In cores.", {"used": _rate("process_cpu_seconds_total")}),
        plot(
            "Stream conditions",
            "For how long each has lasted, or 0. The status page explains them.",
            {"{{kind}}": _now("ctbn_stream_condition_seconds")},
            unit="s",
        ),
        plot(
            "Forgotten entities",
            "Those in the window that fell silent. Their silence is left out of the model.",
            {"forgotten": _now("ctbn_forgotten_entities")},
        ),
    ):
        result.with_panel(panel)
    return result
