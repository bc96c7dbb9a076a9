"""Prometheus metrics."""

from collections.abc import Iterator, Sequence
from itertools import accumulate

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

from ied.inputs import CAUSES
from ied.live.fast_path import LATENCY_BOUNDS_US
from station.panel import Panel


class _Relays(Collector):
    def __init__(self, panels: Sequence[Panel]) -> None:
        self._panels = panels

    def collect(self) -> Iterator[Metric]:
        def counter(name: str, meaning: str, *labels: str) -> CounterMetricFamily:
            return CounterMetricFamily(f"vied_{name}", meaning, labels=["ied", *labels])

        def gauge(name: str, meaning: str, *labels: str) -> GaugeMetricFamily:
            return GaugeMetricFamily(f"vied_{name}", meaning, labels=["ied", *labels])

        families = (
            ready := gauge("ready", "Whether it would trip now"),
            not_ready := gauge("not_ready", "Why it would not trip now", "reason"),
            frames := counter("sv_frames", "SV frames processed", "stream", "block"),
            lost := counter("lost_samples", "Gaps in the sample counters", "stream", "block"),
            flawed := counter(
                "flawed_samples", "Samples with something wrong", "stream", "cause", "block"
            ),
            good := gauge("subscription_ok", "Whether a subscription is good", "source", "block"),
            goose := counter("goose_frames", "GOOSE frames accepted", "source"),
            blocked := gauge(
                "function_blocked", "Whether a function is blocked", "function", "circuit"
            ),
            trips := counter("trips", "Trips", "breaker"),
            records := counter("records", "Disturbance records written"),
            drops := counter("socket_drops", "Frames that the host dropped"),
            stale := counter("stale_frames", "Frames dropped because they had waited too long"),
            channel := gauge("channel_ok", "Whether a routed channel is good", "sender"),
            delay := gauge("channel_delay_seconds", "Its mean delay in the last second", "sender"),
            jitter := gauge("channel_jitter_seconds", "Its jitter, as in RFC 3550", "sender"),
            datagrams := counter("channel_datagrams", "Datagrams accepted", "sender"),
            missing := counter("channel_lost_datagrams", "Gaps in their numbers", "sender"),
            refused := counter("refused_datagrams", "Datagrams refused", "cause"),
            latency := HistogramMetricFamily(
                "vied_latency_seconds",
                "From a frame's arrival to the end of its protection",
                labels=["ied"],
            ),
        )
        for panel in self._panels:
            view, ied, now = panel.view, panel.view.name, panel.view.as_json()
            ready.add_metric([ied], now["ready"])
            if now["reason"]:
                not_ready.add_metric([ied, now["reason"]], 1)
            records.add_metric([ied], panel.records_made)
            sv_ids = [stream["sv_id"] for stream in now["streams"]]
            for stream, wanted in zip(now["streams"], view.config.streams, strict=False):
                # Each set of labels may stand only once, and two units may share an svID.
                block = [wanted.reference] * (sv_ids.count(stream["sv_id"]) > 1)
                labels, counts = [ied, stream["sv_id"]], stream["counters"]
                frames.add_metric([*labels, *block], counts["frames"])
                lost.add_metric([*labels, *block], counts["lost"])
                good.add_metric([*labels, *block], stream["ok"])
                for cause in CAUSES:
                    flawed.add_metric([*labels, cause, *block], counts[cause])
            for its in now["goose"]:
                good.add_metric([ied, its["gocb_ref"]], its["ok"])
                goose.add_metric([ied, its["gocb_ref"]], its["counters"]["frames"])
            for its in now["channels"]:
                channel.add_metric(labels := [ied, its["device"]], its["ok"])
                datagrams.add_metric(labels, its["counters"]["datagrams"])
                missing.add_metric(labels, its["counters"]["lost"])
                if its["delay_ms"] is not None:
                    delay.add_metric(labels, its["delay_ms"] / 1e3)
                    jitter.add_metric(labels, its["jitter_ms"] / 1e3)
            for cause, count in now["refused"].items():
                refused.add_metric([ied, cause], count)
            for its in now["functions"]:
                blocked.add_metric([ied, its["name"], str(its["circuit"])], bool(its["blocked"]))
            for breaker in dict.fromkeys([*now["breakers"], *view.trips]):
                trips.add_metric([ied, breaker], view.trips[breaker])
            if view.state and (host := view.state.host):
                drops.add_metric([ied], host["socket_drops"])
                stale.add_metric([ied], host["stale_frames"])
                bounds = [*(f"{us / 1e6:g}" for us in LATENCY_BOUNDS_US), "+Inf"]
                buckets = list(zip(bounds, accumulate(host["latencies"]), strict=True))
                latency.add_metric([ied], buckets, host["latency_sum_ns"] / 1e9)
        yield from families


def as_text(panels: Sequence[Panel]) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Relays(panels))
    return generate_latest(registry)
