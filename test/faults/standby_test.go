package faults

import (
	"errors"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/coordinator"
	"github.com/keygrove/keygrove/internal/coordinator/service"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/proxy"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/member"
	"github.com/keygrove/keygrove/publisher"
	"github.com/keygrove/keygrove/trust"
)

// The standby and its members are on a server that is cut off, and that goes on
// answering as the rekey stream's leader after the other two have chosen a new one.
func TestAStandbyOnTheWrongSideOfAPartitionSaysItIsBehind(t *testing.T) {
	t.Parallel()
	for name, commitsVia := range map[string]int{"wholly": 0, "but with its lease renewed on the other": 1} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			m := startMesh(t)
			dir, key := newDataDir(t)
			leader := startReplicated(t, dir, servicetest.Dialer(m.url(1)))
			must(t, leader.AwaitReady(servicetest.Context(t)))
			var ns events.Namespace
			m.moveLeader(ns.RekeyStream(), 0)
			m.moveLeader(ns.MembershipStream(), 1)
			m.moveLeader("KV_"+ns.LeaseBucket(), 1)

			var slow atomic.Bool // to read new commits
			commits := proxy.Intercept(t, m.url(commitsVia), func(subject string) proxy.Fate {
				if slow.Load() && strings.Contains(subject, ns.RekeyStream()) {
					return proxy.Dropped
				}
				return proxy.Delivered
			})
			standby := startReplicated(t, standbyDir(t, dir), dialEach(commits.URL(), m.url(0)))

			p := m.publisher(1, key)
			alice, _ := enrol(t, p, key, "alice")
			nc := natstest.Connect(t, m.url(0))
			awaitCurrent(t, standby)
			slow.Store(true)
			mend := m.isolateFirst()
			carol, epoch := enrol(t, p, key, "carol")
			for _, config := range []member.Config{alice, carol} {
				if got, err := member.Follow(within(t, time.Second), nc, config); err == nil {
					t.Errorf("%v is given epoch %d as current, in epoch %d", got, got.Epoch(), epoch)
					got.Close()
				} else if !errors.Is(err, member.ErrUnreachable) {
					t.Errorf("%s is told: %v", config.Name, err)
				}
			}

			slow.Store(false)
			mend()
			awaitCurrent(t, standby)
			wantOneKey(t, epoch, follow(t, nc, alice), follow(t, nc, carol))
		})
	}
}

// There is no partition here. The standby is connected, but cannot read the leader's commits.
func TestAStandbyThatCannotReadTheLogSaysItIsBehind(t *testing.T) {
	s := startScenario(t)
	var cutOff atomic.Bool
	standby := s.startStandby(s.through(func(subject string) proxy.Fate {
		if cutOff.Load() && strings.Contains(subject, ".GET.") {
			return proxy.Dropped
		}
		return proxy.Delivered
	}))
	cutOff.Store(true)
	leave, carol := s.removeBob(), s.Enrol(team, "carol")
	must(t, s.Stop()) // so that only the standby answers
	for _, config := range []member.Config{s.aliceConfig, carol} {
		_, err := member.Follow(within(t, 3*time.Second), s.Server.Connect(), config)
		if !errors.Is(err, member.ErrUnreachable) {
			t.Errorf("%s is told: %v", config.Name, err)
		}
	}
	cutOff.Store(false)
	must(t, standby.AwaitReady(servicetest.Context(t)))
	s.Follow(carol)
	s.finish(leave)
}

func startReplicated(t testing.TB, dir string, dial func(...nats.Option) (jetstream.JetStream, error)) *service.Service {
	s, err := servicetest.Run(t, coordinator.Config{Dir: dir, Dial: dial, Replicas: 3, Logger: zaptest.NewLogger(t, zaptest.Level(zap.WarnLevel))})
	must(t, err)
	return s
}

// dialEach gives a coordinator's two connections different servers, as can happen by chance.
func dialEach(commits, requests string) func(...nats.Option) (jetstream.JetStream, error) {
	url := commits
	return func(options ...nats.Option) (jetstream.JetStream, error) {
		defer func() { url = requests }()
		return servicetest.Dialer(url)(options...)
	}
}

func enrol(t testing.TB, p *publisher.Publisher, key trust.Key, name string) (config member.Config, epoch uint64) {
	identity, err := member.GenerateIdentity(member.X25519)
	must(t, err)
	result, err := p.Join(servicetest.Context(t), team, name, identity.KeyID())
	must(t, err)
	return member.Config{Group: team, Name: name, Identity: identity, Trust: key}, result.Epoch
}

func follow(t testing.TB, nc *nats.Conn, config member.Config) *member.Member {
	m, err := member.Follow(servicetest.Context(t), nc, config)
	must(t, err)
	t.Cleanup(m.Close)
	return m
}
