package member_test

import (
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/proxy"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/member"
)

const replicaTimeout = 2 * time.Second

func startWithReplicas(t *testing.T) *servicetest.Service {
	t.Parallel()
	s := servicetest.Start(t)
	must(s.Publisher.Configure(servicetest.Context(t), group, events.Settings{ReplicaTimeout: events.Duration(replicaTimeout)}))
	return s
}

// enrol returns a replica, and a switch that drops its renewals.
func enrol(t *testing.T, s *servicetest.Service) (*member.Member, *atomic.Bool) {
	silent := new(atomic.Bool)
	link := proxy.Intercept(t, s.Server.URL(), func(subject string) proxy.Fate {
		if silent.Load() && strings.HasPrefix(subject, "keygrove.renew.") {
			return proxy.Dropped
		}
		return proxy.Delivered
	})
	m, err := member.Enrol(servicetest.Context(t), natstest.Connect(t, link.URL()), "billing", member.Config{Group: group, Trust: s.Key()})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(m.Close)
	return m, silent
}

func statusOf(t *testing.T, s *servicetest.Service, name string) *events.MemberStatus {
	return must(s.Publisher.MemberStatus(servicetest.Context(t), group, name)).Member
}

func TestAReplicaJoinsAndLeavesWithNoOtherEvent(t *testing.T) {
	s := startWithReplicas(t)
	alice := s.Join(group, "alice")
	renewals := must(s.Server.Connect().SubscribeSync("keygrove.renew." + group + ".billing"))
	m, _ := enrol(t, s)
	if status := statusOf(t, s, m.Name()); !strings.HasPrefix(m.Name(), "billing/") || !status.Replica {
		t.Errorf("got %+v", status)
	}
	wantOpen(t, alice, seal(t, m, 0, "hello"), "hello")
	for range 8 { // for longer than the timeout
		must(renewals.NextMsgWithContext(servicetest.Context(t)))
	}
	m.Close()
	if events := must(s.Log.Membership.Last(t.Context())); statusOf(t, s, m.Name()) != nil || events != 4 {
		t.Errorf("after Close, the log has %d events", events)
	}
}

func TestOnlyASilentReplicaExpiresAndItEnrolsAgain(t *testing.T) {
	s := startWithReplicas(t)
	alice := s.Join(group, "billing/alice")
	live, _ := enrol(t, s)
	m, silent := enrol(t, s)
	silent.Store(true)
	natstest.Eventually(t, "the replica enrols again", func() bool { return m.Stats().Enrolments > 1 })
	silent.Store(false)
	wantOpen(t, alice, seal(t, m, s.Rotate(group), "hello"), "hello")
	if live.Stats().Enrolments != 1 || m.Stats().Forks != 0 {
		t.Errorf("got %+v and %+v", live.Stats(), m.Stats())
	}
}

func TestARemovedReplicaStaysOut(t *testing.T) {
	s := startWithReplicas(t)
	alice := s.Join(group, "alice")
	m, _ := enrol(t, s)
	epoch := s.Leave(group, m.Name())
	wantRefusal(t, m, seal(t, alice, epoch, "hello"), member.ErrNotMember)
	if statusOf(t, s, m.Name()) != nil {
		t.Error("the replica is back in")
	}
}

func TestAnOutageLongerThanTheTimeoutRemovesOnlyTheDead(t *testing.T) {
	s := startWithReplicas(t)
	live, _ := enrol(t, s)
	defer live.Close() // while the restarted coordinator can answer its leave
	nc := s.Server.Connect()
	dead := must(member.Enrol(servicetest.Context(t), nc, "billing", member.Config{Group: group, Trust: s.Key()}))
	defer dead.Close()
	if err := s.Stop(); err != nil {
		t.Fatal(err)
	}
	nc.Close()
	renewals := must(s.Server.Connect().SubscribeSync("keygrove.renew." + group + ".billing"))
	for began := time.Now(); time.Since(began) < replicaTimeout; {
		must(renewals.NextMsgWithContext(servicetest.Context(t)))
	}
	s.Restart()
	natstest.Eventually(t, "the dead replica is removed", func() bool { return statusOf(t, s, dead.Name()) == nil })
	if statusOf(t, s, live.Name()) == nil || live.Stats().Enrolments != 1 {
		t.Errorf("the live replica was removed: %+v", live.Stats())
	}
}

func TestEnrolSaysWhyItCannot(t *testing.T) {
	s, ctx := startWithReplicas(t), servicetest.Context(t)
	for want, enrolment := range map[string]struct {
		service string
		config  member.Config
	}{
		"must have neither": {"billing", member.Config{Group: group, Trust: s.Key(), Name: "alice"}},
		`service "a.b"`:     {"a.b", member.Config{Group: group, Trust: s.Key()}},
		"public key":        {"billing", member.Config{Group: group}},
	} {
		if _, err := member.Enrol(ctx, s.Server.Connect(), enrolment.service, enrolment.config); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
