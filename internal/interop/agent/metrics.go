package agent

import (
	"context"
	"net/http"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

// metrics are served without the token, so none of them names a group.
type metrics struct {
	registry *prometheus.Registry
	requests *prometheus.CounterVec
	seconds  *prometheus.HistogramVec
}

func newMetrics(groups groupStates) *metrics {
	m := &metrics{
		registry: prometheus.NewRegistry(),
		requests: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "keygrove_agent_requests_total", Help: "Requests answered, by operation and HTTP status.",
		}, []string{"operation", "code"}),
		seconds: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: "keygrove_agent_request_seconds", Help: "Time to answer a request.",
			Buckets: prometheus.ExponentialBuckets(25e-6, 4, 10),
		}, []string{"operation"}),
	}
	m.registry.MustRegister(m.requests, m.seconds, groups,
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return m
}

func (m *metrics) handler() http.Handler {
	return promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{})
}

// counter returns the function that counts an operation's requests.
func (m *metrics) counter(operation string) func(status int, took time.Duration) {
	succeeded, seconds := m.requests.WithLabelValues(operation, "200"), m.seconds.WithLabelValues(operation)
	return func(status int, took time.Duration) {
		seconds.Observe(took.Seconds())
		if status == http.StatusOK {
			succeeded.Inc()
		} else {
			m.requests.WithLabelValues(operation, strconv.Itoa(status)).Inc()
		}
	}
}

// groupStates counts the groups at each scrape.
type groupStates func(context.Context) groupCounts

var groupsMetric = prometheus.NewDesc("keygrove_agent_groups", "The agent's groups, by state.", []string{"state"}, nil)

func (groupStates) Describe(out chan<- *prometheus.Desc) { out <- groupsMetric }

func (count groupStates) Collect(out chan<- prometheus.Metric) {
	c := count(context.Background())
	for state, n := range map[string]int{"current": c.current, "stale": c.stale, "removed": c.removed} {
		out <- prometheus.MustNewConstMetric(groupsMetric, prometheus.GaugeValue, float64(n), state)
	}
}
