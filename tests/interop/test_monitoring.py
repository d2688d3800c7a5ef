"""Prometheus's own tool judges the metrics, the scrape example and the alert rules."""

import re

import pytest

from harness import ROOT, Gateway, eventually, run
from vectors import Vector

EXAMPLES = ROOT / "deploy/prometheus"


@pytest.fixture(scope="module")
def metrics(tmp_path_factory):
    arguments = ["demo", "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"]
    with Gateway(arguments, tmp_path_factory.mktemp("demo")) as gateway:
        online = re.compile(r"^bmsgate_battery_online\S+ 1$", re.M)
        eventually("every unit", lambda: len(online.findall(gateway.get("/metrics"))) == 8)
        return gateway.get("/metrics")


def test_promtool_accepts_the_metrics(metrics):
    run("promtool", "check", "metrics", input=metrics)


def test_promtool_accepts_the_examples_and_the_alerts_fire():
    run("promtool", "check", "config", EXAMPLES / "prometheus.yml")
    run("promtool", "test", "rules", ROOT / "tests/interop/alerts-test.yml")


def test_the_alerts_and_the_manual_name_only_metrics_that_exist(metrics, serve):
    tripped = serve(Vector("jbd.tripped").replayed(), state_dir="state")
    tripped.await_read(1, 900, [1])
    metrics += tripped.get("/metrics")
    text = (EXAMPLES / "alerts.yml").read_text() + (
        ROOT / "docs/reference/monitoring.md"
    ).read_text()
    named = set(re.findall(r"\bbmsgate_\w+[a-z]\b", text))
    # test_tls.py reads this one.
    named.remove("bmsgate_tls_certificate_expiry_timestamp_seconds")
    assert len(named) > 10
    assert named <= set(re.findall(r"^# TYPE (\S+)", metrics, re.M))
