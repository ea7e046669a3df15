package coordinator_test

import (
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/keygrove/keygrove/internal/disk/keyring"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
)

func TestMetricsCountWhatWasCommitted(t *testing.T) {
	t.Parallel()
	s := servicetest.Start(t)
	s.Join(group, "alice")
	s.Join(group, "bob")
	store(t, s, group, `{"op":"leave","member":"eve","id":"1"}`, `{"op":"leave","member":"eve","id":"1"}`)
	s.AwaitCommitted()

	var sent float64
	for record, err := range s.Log.Rekey.Read(servicetest.Context(t), 0, servicetest.Must(s.Log.Rekey.Last(t.Context()))) {
		check(t, err)
		if record.Subject == "keygrove.rekey."+group {
			sent += float64(len(record.Data))
		}
	}
	for series, want := range map[string]float64{
		"leader": 1, "ready": 1, "lag_events": 0, "committed_sequence": 4, "commit_latency_seconds_count": 4,
		`events_total{outcome="applied"}`: 2, `events_total{outcome="rejected"}`: 1, `events_total{outcome="duplicate"}`: 1,
		"rekeys_total": 2, "keys_sent_total": 1, "rekey_bytes_total": sent, "commit_failures_total": 0, "log_damaged": 0,
	} {
		if got := metric(t, s, series); got != want {
			t.Errorf("%s is %v, want %v", series, got, want)
		}
	}
	if _, page := get(s.Handler(), "/metrics"); strings.Contains(page, `"`+group) || strings.Contains(page, "alice") {
		t.Error("a label names a group or a member")
	}
}

func TestOnlyALeaderThatCanCommitIsReady(t *testing.T) {
	t.Parallel()
	s := servicetest.Start(t)
	config := s.Config
	config.Dir = t.TempDir()
	check(t, os.CopyFS(keyring.In(config.Dir).String(), os.DirFS(keyring.In(s.Config.Dir).String())))
	standby, err := servicetest.Run(t, config)
	check(t, err)
	await := func(h http.Handler, ready int, says string) {
		t.Helper()
		natstest.Eventually(t, says, func() bool {
			alive, health := get(h, "/healthz")
			status, _ := get(h, "/readyz")
			return alive == http.StatusOK && status == ready && strings.Contains(health, says)
		})
	}
	await(s.Handler(), http.StatusOK, "leading")
	await(standby.Handler(), http.StatusServiceUnavailable, "standing by")
	check(t, s.Stop())
	await(standby.Handler(), http.StatusOK, "leading")
	s.Server.Stop()
	await(standby.Handler(), http.StatusServiceUnavailable, "out of reach")
	s.Server.Restart()
	await(standby.Handler(), http.StatusOK, "leading")
}
