package faults

import (
	"context"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/retry"
	"github.com/keygrove/keygrove/internal/coordinator"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/rekey"
)

// Nothing here is timed against the machine's speed. The queue of requests never empties,
// so a commit that waited behind it would never be made.
func TestAFloodOfWelcomeRequestsDoesNotHoldUpCommits(t *testing.T) {
	const perSecond, atOnce = 200, 256
	s := startScenario(t)
	s.Restart(func(c *coordinator.Config) { c.WelcomeRate = perSecond })
	nc, began := s.Server.Connect(), time.Now()
	var sent atomic.Int64
	inbox := nc.NewInbox()
	_, err := nc.Subscribe(inbox, func(*nats.Msg) {})
	must(t, err)
	request := (&rekey.Request{Group: team, Member: "alice", PublicKey: s.aliceConfig.Identity.PublicKey()}).Encode()

	ctx, stop := context.WithCancel(t.Context())
	var flood sync.WaitGroup
	defer flood.Wait()
	defer stop()
	flood.Go(func() {
		for retry.Pause(ctx, 10*time.Millisecond) == nil {
			for range perSecond {
				if nc.PublishRequest(s.Config.Namespace.Subject(events.TopicAskWelcome, team), inbox, request) == nil {
					sent.Add(1)
				}
			}
		}
	})
	natstest.Eventually(t, "requests to be dropped", func() bool { return s.metric("request_overloads_total") > 0 })

	for range 50 {
		rotated, err := s.Publisher.Rotate(within(t, time.Minute), team)
		must(t, err)
		must(t, s.alice.AwaitReceipt(within(t, time.Minute), rotated.Receipt)) // Await would queue for a welcome
	}
	leave := s.removeBob()
	s.AwaitCommitted() // which asks for a status, so other questions are not held up either
	answered, allowed := s.metric("welcomes_total"), atOnce+perSecond*time.Since(began).Seconds()
	if answered == 0 || answered > allowed || s.metric("commit_failures_total") > 0 {
		t.Errorf("%v of %d requests were answered, %.0f allowed, and %v commits failed", answered, sent.Load(), allowed, s.metric("commit_failures_total"))
	}
	stop()
	s.finish(leave)
}

// metric sums one of the coordinator's over its labels.
func (s *scenario) metric(name string) (sum float64) {
	page := httptest.NewRecorder()
	s.Handler().ServeHTTP(page, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	for _, line := range regexp.MustCompile(`(?m)^keygrove_`+name+`\b.* (\S+)$`).FindAllStringSubmatch(page.Body.String(), -1) {
		value, err := strconv.ParseFloat(line[1], 64)
		must(s.t, err)
		sum += value
	}
	return sum
}
