package tap

import (
	"github.com/prometheus/client_golang/prometheus"

	"sbiscope/analyze"
)

const prefix = "sbiscope_tap_"

// metrics is all that a tap tells Prometheus. Every label takes its values from
// a list in the program, or from the command line; none comes from the traffic.
type metrics struct {
	loops, exchanges, stored, sampledOut, storeErrors prometheus.Counter

	traces   [classes]prometheus.Counter
	findings *prometheus.CounterVec
	storeUp  prometheus.Gauge
	linkUp   *prometheus.GaugeVec

	collectors []prometheus.Collector
}

func newMetrics() *metrics {
	m := new(metrics)
	counters := func(name, help string, labels ...string) *prometheus.CounterVec {
		vec := prometheus.NewCounterVec(prometheus.CounterOpts{Name: prefix + name, Help: help}, labels)
		m.collectors = append(m.collectors, vec)
		return vec
	}
	gauges := func(name, help string, labels ...string) *prometheus.GaugeVec {
		vec := prometheus.NewGaugeVec(prometheus.GaugeOpts{Name: prefix + name, Help: help}, labels)
		m.collectors = append(m.collectors, vec)
		return vec
	}
	m.loops = counters("loops_total", "Requests found in a loop, counted while they still circle.").WithLabelValues()
	m.exchanges = counters("exchanges_total", "HTTP/2 exchanges decoded.").WithLabelValues()
	m.stored = counters("traces_stored_total", "Traces that the store has taken whole.").WithLabelValues()
	m.sampledOut = counters("traces_sampled_out_total", "Healthy traces that the store has only counted.").WithLabelValues()
	m.storeErrors = counters("store_errors_total", "Failed attempts to reach or write the store.").WithLabelValues()
	m.findings = counters("findings_total", "Findings on finished traces.", "kind", "severity")
	m.storeUp = gauges("store_up", "1 if the last call to the store worked.").WithLabelValues()
	m.linkUp = gauges("link_up", "1 if the interface is up and has a carrier.", "interface")
	traces := counters("traces_total", "Finished traces.", "class")
	for worth, name := range classNames {
		m.traces[worth] = traces.WithLabelValues(name)
	}
	// increase() misses the first step of a series that did not exist before, and alerts rest on these.
	for _, kind := range []string{loopKind, "hop_exhaustion", "redirect_loop"} {
		m.findings.WithLabelValues(kind, string(analyze.SeverityError))
	}
	return m
}

// readings reports, at each scrape, the values that other parts keep anyway.
type readings struct {
	writer *writer
	losses *losses
}

func describe(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc(prefix+name, help, labels, nil)
}

var (
	packetsDesc     = describe("packets_total", "Packets that passed the kernel's filter and were read.")
	skippedDesc     = describe("packets_skipped_total", "Packets that gave no TCP segment, by what they held.", "reason")
	truncatedDesc   = describe("packets_truncated_total", "TCP packets that arrived cut short.")
	dropsDesc       = describe("kernel_drops_total", "Packets that found the capture ring full.")
	ringDesc        = describe("ring_fill_ratio", "Share of the capture ring that waits to be read.")
	connectionsDesc = describe("connections_total", "HTTP/2 connections seen.")
	encryptedDesc   = describe("encrypted_connections", "TLS connections so far that could not be read.")
	holesDesc       = describe("holes_total", "Gaps in HTTP/2 connections that no packet filled.")
	fieldsDesc      = describe("fields_total", "Header fields decoded.")
	unknownDesc     = describe("fields_unknown_total", "Header fields that lack a name or a value.")
	limitsDesc      = describe("limits_reached_total", "Times that a limit was reached.", "limit")
	lostDesc        = describe("traces_lost_total", "Traces that will never reach the store.", "reason", "class")
	lagDesc         = describe("store_lag_seconds", "How long the oldest trace has waited for the store.")
	spoolBytesDesc  = describe("spool_bytes", "Disk space that the spool takes.")
	spoolLimitDesc  = describe("spool_limit_bytes", "Disk space that the spool may take.")
	spoolTracesDesc = describe("spool_traces", "Traces that wait in the spool.")
)

func (r readings) Describe(to chan<- *prometheus.Desc) {
	for _, desc := range []*prometheus.Desc{
		packetsDesc, skippedDesc, truncatedDesc, dropsDesc, ringDesc, connectionsDesc, encryptedDesc, holesDesc,
		fieldsDesc, unknownDesc, limitsDesc, lostDesc, lagDesc, spoolBytesDesc, spoolLimitDesc, spoolTracesDesc,
	} {
		to <- desc
	}
}

func (r readings) Collect(to chan<- prometheus.Metric) {
	counter := func(desc *prometheus.Desc, value int64, labels ...string) {
		to <- prometheus.MustNewConstMetric(desc, prometheus.CounterValue, float64(value), labels...)
	}
	gauge := func(desc *prometheus.Desc, value float64) {
		to <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, value)
	}
	q := r.writer.quality.Load()
	if q == nil {
		q = new(analyze.Quality)
	}
	counter(packetsDesc, q.Capture.Packets)
	counter(truncatedDesc, q.Capture.Truncated)
	counter(dropsDesc, q.Capture.KernelDrops)
	gauge(ringDesc, q.Capture.BufferFill)
	counter(connectionsDesc, q.Decode.HTTP2Connections)
	gauge(encryptedDesc, float64(q.Decode.EncryptedConnections))
	counter(holesDesc, q.Decode.Holes)
	counter(fieldsDesc, q.Fields)
	counter(unknownDesc, q.FieldsUnknown)
	for why, count := range q.Capture.Skipped {
		counter(skippedDesc, count, why)
	}
	for limit, count := range q.Limits {
		counter(limitsDesc, count, limit)
	}
	for why := range reasons {
		for worth, count := range r.losses.of(why) {
			counter(lostDesc, count, reasonNames[why], classNames[worth])
		}
	}
	spool := r.writer.spool
	traces, _ := spool.contents()
	gauge(lagDesc, r.writer.lag().Seconds())
	gauge(spoolBytesDesc, float64(spool.size()))
	gauge(spoolLimitDesc, float64(spool.limit))
	gauge(spoolTracesDesc, float64(traces))
}
