package coordinator_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/audit"
	"github.com/keygrove/keygrove/internal/coordinator"
	"github.com/keygrove/keygrove/internal/coordinator/admin"
	"github.com/keygrove/keygrove/internal/disk/keyring"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/member"
)

const group = "team"

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantRefusal(t *testing.T, err error, causeAndRemedy ...string) {
	t.Helper()
	for _, words := range causeAndRemedy {
		if err == nil || !strings.Contains(err.Error(), words) {
			t.Fatalf("got %v, want an error that says %q", err, words)
		}
	}
}

func observeLogs() (servicetest.Option, *observer.ObservedLogs) {
	core, logs := observer.New(zap.DebugLevel)
	return func(c *coordinator.Config) { c.Logger = zap.New(core) }, logs
}

// store puts events in the log whether a coordinator runs or not.
func store(t *testing.T, s *servicetest.Service, group string, texts ...string) (last uint64) {
	t.Helper()
	records := make([]events.Record, len(texts))
	for i, text := range texts {
		records[i] = events.Record{Subject: s.Config.Namespace.Subject(events.TopicMembership, group), Data: []byte(text)}
	}
	last, err := s.Log.Membership.Append(servicetest.Context(t), records)
	check(t, err)
	return last
}

func joins(n int) (texts []string) {
	for i := range n {
		texts = append(texts, fmt.Sprintf(`{"op":"join","member":"extra-%d"}`, i))
	}
	return texts
}

// verify recomputes the log with the masters that are in the keyring.
func verify(t *testing.T, s *servicetest.Service) *audit.Report {
	t.Helper()
	masters, err := keyring.In(s.Config.Dir).Masters()
	check(t, err)
	report, err := audit.Verify(servicetest.Context(t), s.Log, s.Key(), audit.Options{Masters: masters})
	check(t, err)
	return report
}

func operator(s *servicetest.Service) admin.Client {
	return admin.Client{Conn: s.Server.Connect(), Verifier: signed.NewVerifier(s.Key(), s.Config.Namespace)}
}

func sealAt(t *testing.T, m *member.Member, epoch uint64) []byte {
	t.Helper()
	check(t, m.Await(servicetest.Context(t), epoch))
	sealed, err := m.Seal(servicetest.Context(t), []byte("hello"), nil)
	check(t, err)
	return sealed
}

func wantOpen(t *testing.T, m *member.Member, sealed []byte) {
	t.Helper()
	if text, err := m.Open(servicetest.Context(t), sealed, nil); err != nil || string(text) != "hello" {
		t.Fatalf("%v opened %q, %v", m, text, err)
	}
}

func get(h http.Handler, path string) (status int, body string) {
	response := httptest.NewRecorder()
	h.ServeHTTP(response, httptest.NewRequest(http.MethodGet, path, nil))
	return response.Code, response.Body.String()
}

// metric returns the value of a series, named without the product's prefix.
func metric(t *testing.T, s *servicetest.Service, series string) float64 {
	t.Helper()
	_, page := get(s.Handler(), "/metrics")
	_, rest, _ := strings.Cut(page, "\nkeygrove_"+series+" ")
	text, _, _ := strings.Cut(rest, "\n")
	value, err := strconv.ParseFloat(text, 64)
	if err != nil {
		t.Fatalf("no series %s in:\n%s", series, page)
	}
	return value
}
