package faults

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/coordinator"
	"github.com/keygrove/keygrove/internal/coordinator/admin"
	"github.com/keygrove/keygrove/internal/coordinator/service"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/proxy"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
)

func observeLogs(c *coordinator.Config) *observer.ObservedLogs {
	core, logs := observer.New(zap.InfoLevel)
	c.Logger = zap.New(core)
	return logs
}

func get(s *service.Service, path string) (status int, body string) {
	response := httptest.NewRecorder()
	s.Handler().ServeHTTP(response, httptest.NewRequest(http.MethodGet, path, nil))
	return response.Code, response.Body.String()
}

func wantNotReady(t testing.TB, s *service.Service, says string) {
	t.Helper()
	natstest.Eventually(t, "/readyz to say "+says, func() bool {
		status, body := get(s, "/readyz")
		return status == http.StatusServiceUnavailable && strings.Contains(body, says) && !strings.Contains(body, team)
	})
}

func (s *scenario) status(ctx context.Context) (admin.Status, error) {
	nc := s.Server.Connect()
	defer nc.Close()
	return admin.Client{Conn: nc, Verifier: signed.NewVerifier(s.Key(), "")}.Status(ctx)
}

// awaitProblem waits until a failure of the first coordinator is in its metrics, and in the status from any.
func (s *scenario) awaitProblem(task, says string) {
	s.t.Helper()
	natstest.Eventually(s.t, "the metric of task "+task, func() bool {
		_, page := get(s.Service.Service, "/metrics")
		return strings.Contains(page, `keygrove_failing{task="`+task+`"} 1`)
	})
	natstest.Eventually(s.t, "the status to say "+says, func() bool {
		status, err := s.status(within(s.t, 4*time.Second))
		return strings.Contains(fmt.Sprint(status.Coordinators, err), says)
	})
}

// dropping gives a link that, once broken, drops what is published on subjects with one of the parts.
func (s *scenario) dropping(broken *atomic.Bool, parts ...string) string {
	return proxy.Intercept(s.t, s.Server.URL(), func(subject string) proxy.Fate {
		if broken.Load() && slices.ContainsFunc(parts, func(part string) bool { return strings.Contains(subject, part) }) {
			return proxy.Dropped
		}
		return proxy.Delivered
	}).URL()
}

func TestALeaderThatMakesNoProgressSaysSoAndLetsAStandbyTry(t *testing.T) {
	t.Parallel()
	for task, c := range map[string]struct {
		commits, requests []string // what each connection loses
		says              string
	}{
		"commit": {commits: []string{"keygrove.commit"}, says: "commits are failing"},
		"read":   {commits: []string{"MSG.NEXT", "GET.KEYGROVE_MEMBERSHIP"}, says: "cannot read new events"},
		"answer": {requests: []string{"$JS.API"}, says: "stream KEYGROVE_"},
	} {
		t.Run(task, func(t *testing.T) {
			s := startScenario(t)
			var broken atomic.Bool
			logs := observeLogs(&s.Config)
			s.Restart(func(config *coordinator.Config) {
				config.Dial = dialEach(s.dropping(&broken, c.commits...), s.dropping(&broken, c.requests...))
			})
			broken.Store(true)
			natstest.Eventually(t, "an event to wait", func() bool { // a pull request may still be open
				s.submit(team, events.Event{Op: events.OpRotate})
				time.Sleep(100 * time.Millisecond)
				return s.Ready() != nil
			})
			leave := s.removeBob()
			wantNotReady(t, s.Service.Service, c.says)
			if task != "answer" { // that one's status is asked for below
				s.awaitProblem(task, c.says)
			}
			if task == "read" {
				s.awaitProblem("progress", "not being committed")
			}
			natstest.Eventually(t, "a log line", func() bool { return logs.FilterField(zap.String("task", task)).Len() > 0 })

			standby := s.startStandby(s.direct)
			must(t, standby.AwaitReady(servicetest.Context(t)))
			wantNotReady(t, s.Service.Service, "standing by")
			if task == "answer" {
				s.awaitProblem(task, "cannot answer requests")
			}
			s.finish(leave)
		})
	}
}

func TestALeaderWithoutItsRequestConnectionIsNotReadyButCommits(t *testing.T) {
	s := startScenario(t)
	requests := proxy.Start(t, s.Server.URL())
	s.Restart(func(c *coordinator.Config) { c.Dial = dialEach(s.Server.URL(), requests.URL()) })
	requests.Cut()
	wantNotReady(t, s.Service.Service, "out of reach")
	leave := s.removeBob()
	natstest.Eventually(t, "the rekey event", func() bool { return s.alice.Epoch() == 3 }) // Await would need an answer
	requests.Mend()
	must(t, s.AwaitReady(servicetest.Context(t)))
	s.finish(leave)
}

func TestAForbiddenSubjectIsNamed(t *testing.T) {
	t.Parallel()
	for subject, permissions := range map[string]string{
		"keygrove.live.>": `publish: {deny: "keygrove.live.rekey.*"}`,
		"keygrove.ask.>":  `subscribe: {deny: "keygrove.ask.welcome.*"}`,
	} {
		t.Run(subject, func(t *testing.T) {
			s := startScenario(t, natstest.Config(`no_auth_user: u, authorization { users: [
				{user: u, password: p}, {user: limited, password: p, permissions: {`+permissions+`}}] }`))
			must(t, s.Stop())
			s.Config.Dial = servicetest.Dialer(strings.Replace(s.Server.URL(), "//", "//limited:p@", 1))
			s.run()
			wantNotReady(t, s.Service.Service, subject)
			s.awaitProblem("permissions", subject)
		})
	}
}

// The server cannot tell this coordinator from one that was paused.
func TestASilentStandbyTakesNoRequestFromTheOthers(t *testing.T) {
	s := startScenario(t)
	var paused atomic.Bool
	s.startStandby(func(c *coordinator.Config) { c.Dial = servicetest.Dialer(s.dropping(&paused, "")) })
	awaitCoordinators := func(n int) {
		natstest.Eventually(t, "the coordinators to be counted", func() bool {
			status, _ := s.status(within(t, 4*time.Second))
			return len(status.Coordinators) == n
		})
	}
	awaitCoordinators(2)
	nc := s.Server.Connect()
	answers := servicetest.Must(nc.SubscribeSync(nc.NewInbox()))
	natstest.Eventually(t, "each request to get one answer", func() bool {
		must(t, nc.PublishRequest("keygrove.ask.status.team", answers.Subject, nil))
		servicetest.Must(answers.NextMsgWithContext(servicetest.Context(t)))
		_, err := answers.NextMsg(300 * time.Millisecond)
		return err != nil
	})

	paused.Store(true)
	awaitCoordinators(1)
	natstest.Eventually(t, "thirty answers in a row", func() bool {
		for range 30 {
			if _, err := nc.Request("keygrove.ask.status.team", nil, time.Second); err != nil {
				return false
			}
		}
		return true
	})
}

// Each sees the same host name and the same path, as containers do.
func TestOfTwoCoordinatorsAtOnePathOneLeads(t *testing.T) {
	s := startScenario(t)
	config, path := s.Config, filepath.Join(t.TempDir(), "data")
	own := standbyDir(t, config.Dir)
	if err := os.Symlink(config.Dir, path); err != nil {
		t.Skip(err)
	}
	s.Restart(func(c *coordinator.Config) { c.Dir = path })
	must(t, errors.Join(os.Remove(path), os.Symlink(own, path)))
	config.Dir = path
	second, err := servicetest.Run(t, config)
	must(t, err)
	awaitCurrent(t, second)
	natstest.Eventually(t, "each to hear the other", func() bool {
		status, _ := s.status(within(t, 4*time.Second))
		return len(status.Coordinators) == 2
	})
	s.finish(s.removeBob())
	natstest.Eventually(t, "one leader", func() bool {
		return (s.Ready() == nil) != (second.Ready() == nil) && strings.Contains(fmt.Sprint(s.Ready(), second.Ready()), "standing by")
	})
}
