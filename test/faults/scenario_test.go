package faults

import (
	"errors"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/coordinator"
	"github.com/keygrove/keygrove/internal/coordinator/service"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/proxy"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/member"
)

const team = "team"

// A scenario is a service in this process with a recorder, and a group of alice and bob, which
// bob is to leave.
type scenario struct {
	*servicetest.Service
	*recorder
	t           *testing.T
	alice, bob  *member.Member
	aliceConfig member.Config
}

func startScenario(t *testing.T, options ...natstest.Option) *scenario {
	t.Parallel()
	s := &scenario{Service: servicetest.StartOn(t, natstest.Start(t, options...)), t: t}
	s.recorder = newRecorder(t, s.Key().Set())
	s.listen(s.Server.Connect())
	s.bob, s.aliceConfig = s.Join(team, "bob"), s.Enrol(team, "alice")
	s.alice = s.Follow(s.aliceConfig)
	return s
}

// run starts the stopped coordinator, and does not wait for it to be ready.
func (s *scenario) run() {
	started, err := servicetest.Run(s.t, s.Config)
	must(s.t, err)
	s.Service.Service = started
}

// startStandby starts a second coordinator, and waits until it has read the log.
func (s *scenario) startStandby(option servicetest.Option) *service.Service {
	config := s.Config
	config.Dir = standbyDir(s.t, config.Dir)
	option(&config)
	standby, err := servicetest.Run(s.t, config)
	must(s.t, err)
	awaitCurrent(s.t, standby)
	return standby
}

func awaitCurrent(t testing.TB, s *service.Service) {
	t.Helper()
	natstest.Eventually(t, "a coordinator to be current", func() bool {
		return s.View(t.Context(), func(*ledger.Ledger, time.Time) error { return nil }) == nil
	})
}

// through has a coordinator reach the server through a proxy that decides each message's fate.
func (s *scenario) through(fateOf func(subject string) proxy.Fate) servicetest.Option {
	url := proxy.Intercept(s.t, s.Server.URL(), fateOf).URL()
	return func(c *coordinator.Config) { c.Dial = servicetest.Dialer(url) }
}

func (s *scenario) submit(group string, e events.Event) uint64 {
	s.t.Helper()
	e.ID = uuid.NewString()
	seq, err := s.Publisher.Submit(servicetest.Context(s.t), group, e)
	must(s.t, err)
	s.acknowledge(acknowledgement{id: e.ID, seq: seq})
	return seq
}

func (s *scenario) removeBob() uint64 {
	return s.submit(team, events.Event{Op: events.OpLeave, Member: "bob"})
}

// finish checks that bob's leave keeps him out, that work goes on, and that the log
// agrees with all that anyone was told.
func (s *scenario) finish(leave uint64) {
	s.t.Helper()
	ctx := servicetest.Context(s.t)
	result, err := s.Publisher.Await(ctx, team, leave)
	must(s.t, err)
	must(s.t, s.alice.Await(ctx, result.Epoch))
	sealed, err := s.alice.Seal(ctx, []byte("hello"), nil)
	must(s.t, err)
	if _, err := s.bob.Open(ctx, sealed, nil); !errors.Is(err, member.ErrNotMember) {
		s.t.Errorf("bob opens later data: %v", err)
	}
	latecomer := s.Join(team, "latecomer")
	wantOneKey(s.t, latecomer.Epoch(), s.alice, latecomer)
	s.check(s.Log)
}
