// Package servicetest gives tests a live coordinator, with publishers and members.
// Whatever it starts ends with the test.
package servicetest

import (
	"context"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest"

	"github.com/keygrove/keygrove/internal/coordinator"
	"github.com/keygrove/keygrove/internal/coordinator/service"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/member"
	"github.com/keygrove/keygrove/ops"
	"github.com/keygrove/keygrove/publisher"
)

// waitTimeout bounds waits that end quickly unless there is a bug.
const waitTimeout = time.Minute

// Context returns a context whose deadline allows for a busy machine and still ends a hang.
func Context(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), waitTimeout)
	t.Cleanup(cancel)
	return ctx
}

// An Option changes a coordinator's settings.
type Option func(*coordinator.Config)

// A Service is a coordinator on a server that anyone may use. Its data directory,
// Config.Dir, has the keyring and coordinator.pub.
type Service struct {
	*service.Service
	Server *natstest.Server
	Config coordinator.Config
	// Log and Publisher share a connection of their own.
	Log       *ops.Log
	Publisher *publisher.Publisher

	t testing.TB
}

// Start starts a server and a coordinator, and waits until that is ready.
func Start(t testing.TB, options ...Option) *Service {
	t.Helper()
	return StartOn(t, natstest.Start(t), options...)
}

// StartOn is Start on a given server.
func StartOn(t testing.TB, server *natstest.Server, options ...Option) *Service {
	t.Helper()
	s := &Service{Server: server, t: t, Config: coordinator.Config{
		Dir: t.TempDir(), Dial: Dialer(server.URL()), Logger: zaptest.NewLogger(t, zaptest.Level(zap.WarnLevel)),
	}}
	s.Restart(options...)
	js := server.JetStream()
	s.Log = ops.NewLog(js, s.Config.Namespace)
	var err error
	if s.Publisher, err = publisher.New(js.Conn(), publisher.Config{TrustSet: s.Trust(), Namespace: s.Config.Namespace}); err != nil {
		t.Fatal(err)
	}
	return s
}

// Dialer returns a [coordinator.Config.Dial] that reconnects quickly and for ever.
func Dialer(url string) func(...nats.Option) (jetstream.JetStream, error) {
	return func(options ...nats.Option) (jetstream.JetStream, error) {
		nc, err := nats.Connect(url, append(options, nats.MaxReconnects(-1), nats.ReconnectWait(20*time.Millisecond))...)
		if err != nil {
			return nil, err
		}
		return jetstream.New(nc)
	}
}

// Run starts a coordinator without waiting for it to lead.
func Run(t testing.TB, config coordinator.Config) (*service.Service, error) {
	s, err := service.Start(context.WithoutCancel(t.Context()), config)
	if err == nil {
		t.Cleanup(func() { _ = s.Stop() })
	}
	return s, err
}

// Restart stops the coordinator if need be, starts it again and waits until it is
// ready. The options add to the earlier ones.
func (s *Service) Restart(options ...Option) {
	s.t.Helper()
	if err := s.TryRestart(options...); err != nil {
		s.t.Fatal(err)
	}
}

// TryRestart is Restart for a start that may be refused.
func (s *Service) TryRestart(options ...Option) error {
	if s.Service != nil {
		_ = s.Stop()
	}
	for _, option := range options {
		option(&s.Config)
	}
	started, err := Run(s.t, s.Config)
	if err != nil {
		return err
	}
	s.Service = started
	return s.AwaitReady(Context(s.t))
}

// AwaitCommitted waits until every stored event has been committed.
func (s *Service) AwaitCommitted() {
	s.t.Helper()
	last, err := s.Log.Membership.Last(Context(s.t))
	if err != nil {
		s.t.Fatal(err)
	}
	natstest.Eventually(s.t, "the stored events are committed", func() bool {
		status, err := s.Publisher.Status(s.t.Context(), "any")
		return err == nil && status.Through >= last
	})
}

// Enrol joins a new identity, and returns what it needs to follow the group.
func (s *Service) Enrol(group, name string) member.Config {
	s.t.Helper()
	identity, err := member.GenerateIdentity(member.X25519)
	if err != nil {
		s.t.Fatal(err)
	}
	if _, err := s.Publisher.Join(Context(s.t), group, name, identity.KeyID()); err != nil {
		s.t.Fatal(err)
	}
	return member.Config{Group: group, Name: name, Identity: identity, Trust: s.Key(), Namespace: s.Config.Namespace}
}

// Follow starts a member on a connection of its own.
func (s *Service) Follow(config member.Config) *member.Member {
	s.t.Helper()
	m, err := member.Follow(Context(s.t), s.Server.Connect(), config)
	if err != nil {
		s.t.Fatal(err)
	}
	s.t.Cleanup(m.Close)
	return m
}

// Join is Enrol and then Follow.
func (s *Service) Join(group, name string) *member.Member {
	s.t.Helper()
	return s.Follow(s.Enrol(group, name))
}

// Leave removes a member, and returns the epoch from which it is out.
func (s *Service) Leave(group, name string) uint64 {
	s.t.Helper()
	result, err := s.Publisher.Leave(Context(s.t), group, name)
	if err != nil {
		s.t.Fatal(err)
	}
	return result.Epoch
}

// Rotate renews a group's key, and returns the new epoch.
func (s *Service) Rotate(group string) uint64 {
	s.t.Helper()
	result, err := s.Publisher.Rotate(Context(s.t), group)
	if err != nil {
		s.t.Fatal(err)
	}
	return result.Epoch
}
