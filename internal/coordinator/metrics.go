package coordinator

import (
	"context"
	"math"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/coordinator/health"
)

// No label holds a group or a member, so the number of series is fixed.
type metrics struct {
	registry *prometheus.Registry

	outcomes      map[events.Outcome]prometheus.Counter
	welcomes      *prometheus.CounterVec
	commitLatency prometheus.Histogram

	commits, failedWrites, rekeys, keys, bytes, overloads, forkReports prometheus.Counter
}

func newMetrics(c *Coordinator) *metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	auto := promauto.With(prometheus.WrapRegistererWithPrefix("keygrove_", registry))
	counter := func(name, help string) prometheus.Counter {
		return auto.NewCounter(prometheus.CounterOpts{Name: name, Help: help})
	}
	gauge := func(name, help string, value func() float64) {
		auto.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, value)
	}

	gauge("leader", "1 if this coordinator leads.", func() float64 { return oneIf(c.leads()) })
	gauge("ready", "1 if /readyz answers 200.", func() float64 { return oneIf(c.Ready() == nil) })
	for _, task := range health.Tasks {
		auto.NewGaugeFunc(prometheus.GaugeOpts{
			Name: "failing", Help: "1 if the last attempt at a task failed.", ConstLabels: prometheus.Labels{"task": task.Name},
		}, func() float64 { return oneIf(c.health.Err(task) != nil) })
	}
	gauge("log_damaged", "1 if the log before the snapshot failed its check.", func() float64 { return oneIf(c.damage.Load() != nil) })
	gauge("committed_sequence", "The last committed event that this coordinator has.", func() float64 { return float64(c.head().Membership.Seq) })
	gauge("lag_events", "Events stored past that one; NaN if the server does not answer.", func() float64 {
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		lag, err := c.lag(ctx)
		if err != nil {
			return math.NaN()
		}
		return float64(lag)
	})

	auto.NewCounterFunc(prometheus.CounterOpts{Name: "access_log_lost_total", Help: "Lines that the access log dropped."}, func() float64 {
		if c.accessLog == nil {
			return 0
		}
		return float64(c.accessLog.Lost())
	})

	m := &metrics{
		registry:     registry,
		commits:      counter("commits_total", "Batches that this coordinator committed."),
		failedWrites: counter("commit_failures_total", "Attempts to commit that failed, or whose outcome was unknown."),
		rekeys:       counter("rekeys_total", "Rekey events committed."),
		keys:         counter("keys_sent_total", "Inner keys in those rekey events."),
		bytes:        counter("rekey_bytes_total", "Size of those rekey events, signatures included."),
		overloads:    counter("request_overloads_total", "Times that a full queue began to drop requests."),
		forkReports:  counter("fork_reports_total", "Welcome requests that claimed an epoch which the log does not have."),
		welcomes:     auto.NewCounterVec(prometheus.CounterOpts{Name: "welcomes_total", Help: "Welcome requests, by result."}, []string{"result"}),
		commitLatency: auto.NewHistogram(prometheus.HistogramOpts{
			Name: "commit_latency_seconds", Help: "Time from an event being stored to its commit.",
			Buckets: prometheus.ExponentialBuckets(0.0005, 2, 18),
		}),
		outcomes: map[events.Outcome]prometheus.Counter{},
	}
	outcomes := auto.NewCounterVec(prometheus.CounterOpts{Name: "events_total", Help: "Events committed, by outcome."}, []string{"outcome"})
	for _, outcome := range []events.Outcome{events.Applied, events.Duplicate, events.Rejected} {
		m.outcomes[outcome] = outcomes.WithLabelValues(string(outcome))
	}
	return m
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}

func (m *metrics) welcomed(result string) { m.welcomes.WithLabelValues(result).Inc() }

func (m *metrics) observe(d *draft) {
	m.commits.Inc()
	for _, r := range d.Rekeys {
		m.rekeys.Inc()
		m.keys.Add(float64(len(r.Event.Nodes)))
		m.bytes.Add(float64(r.Event.Size()))
	}
	for _, group := range d.Receipts {
		for _, receipt := range group.Receipts {
			m.outcomes[receipt.Outcome].Inc()
		}
	}
	now := time.Now().UnixNano()
	for _, stored := range d.eventTimes {
		m.commitLatency.Observe(max(0, time.Duration(now-stored).Seconds()))
	}
}
