// Package keygrovetest runs a real Keygrove service inside a test's process: a NATS server
// on loopback and a coordinator, on a temporary store. Whatever it starts ends with the test,
// and whatever goes wrong in it fails the test.
package keygrovetest

import (
	"context"
	"errors"
	"path/filepath"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/access"
	"github.com/keygrove/keygrove/internal/access/bundle"
	"github.com/keygrove/keygrove/internal/base/datadir"
	"github.com/keygrove/keygrove/internal/coordinator"
	"github.com/keygrove/keygrove/internal/coordinator/service"
	"github.com/keygrove/keygrove/member"
	"github.com/keygrove/keygrove/ops/embedded"
	"github.com/keygrove/keygrove/publisher"
	"github.com/keygrove/keygrove/trust"
)

// waitTimeout is long, so that a busy machine does not fail a test.
const waitTimeout = time.Minute

// A Service is a running deployment. Call its methods from the test's own goroutine.
type Service struct {
	// Conn has an operator's rights. The code under test can use it, JetStream included.
	Conn      *nats.Conn
	TrustSet  trust.Set
	Publisher *publisher.Publisher

	t           testing.TB
	dir         string
	server      *embedded.Server
	coordinator *service.Service            // nil in an outage
	members     map[string][]*member.Member // by group
}

// Start returns once the service is ready.
func Start(t testing.TB) *Service {
	t.Helper()
	s := &Service{t: t, dir: t.TempDir(), members: map[string][]*member.Member{}}
	var err error
	s.server, err = embedded.Start(embedded.Config{Dir: s.dir, Listen: "127.0.0.1:0"})
	s.check(err)
	t.Cleanup(s.server.Close)
	t.Cleanup(s.stopCoordinator)
	s.startCoordinator()

	s.Conn, err = s.server.Connect(nats.Name("keygrovetest"))
	s.check(err)
	t.Cleanup(s.Conn.Close)
	s.TrustSet = s.coordinator.Key().Set()
	s.Publisher, err = publisher.New(s.Conn, publisher.Config{TrustSet: s.TrustSet, Actor: "keygrovetest"})
	s.check(err)
	return s
}

// Configure changes a group's settings, such as its history.
func (s *Service) Configure(group string, settings events.Settings) {
	s.t.Helper()
	_, err := s.Publisher.Configure(s.context(), group, settings)
	s.check(err)
}

// Member adds a member with a new identity, and returns it holding the group's key.
func (s *Service) Member(group, name string) *member.Member {
	s.t.Helper()
	identity, err := member.GenerateIdentity(member.MLKEM768X25519)
	s.check(err)
	_, err = s.Publisher.Join(s.context(), group, name, identity.KeyID())
	s.check(err)
	m, err := member.Follow(s.context(), s.Conn, member.Config{Group: group, Name: name, Identity: identity, TrustSet: s.TrustSet})
	s.check(err)
	s.t.Cleanup(m.Close)
	s.members[group] = append(s.members[group], m)
	s.awaitMembers(group, m.Epoch())
	return m
}

// Bundle issues a service's credentials for its groups, and returns the path of a bundle for
// connect.Open or $KEYGROVE_BUNDLE. Services of one app share streams, and the subjects that
// start with the app's name and a dot.
func (s *Service) Bundle(name, app string, groups ...string) string {
	s.t.Helper()
	user := access.User{
		Name: name, Role: access.Service, Namespace: events.DefaultNamespace, Groups: groups,
		App: &access.App{Name: app, Subjects: []string{app + ".>"}},
	}
	path := filepath.Join(s.t.TempDir(), "bundle.json")
	save := func(b bundle.Bundle) error { return b.Create(path) }
	_, err := access.Registry(datadir.Dir(s.dir).Users()).IssueBundle(s.context(), user, bundle.Bundle{Servers: []string{s.server.URL()}, Trust: string(s.TrustSet.PEM())}, save)
	s.check(err)
	return path
}

// Remove removes a member or a replica. When it returns, every member from [Service.Member]
// has the next key, or knows that it is out.
func (s *Service) Remove(group, name string) {
	s.t.Helper()
	left, err := s.Publisher.Leave(s.context(), group, name)
	s.check(err)
	s.awaitMembers(group, left.Epoch)
}

func (s *Service) awaitMembers(group string, epoch uint64) {
	s.t.Helper()
	for _, m := range s.members[group] {
		if err := m.Await(s.context(), epoch); !errors.Is(err, member.ErrNotMember) && !errors.Is(err, member.ErrClosed) {
			s.check(err)
		}
	}
}

// Outage stops the coordinator, and leaves NATS running. The result starts it again, and
// returns once it is ready.
func (s *Service) Outage() (end func()) {
	s.t.Helper()
	s.stopCoordinator()
	return s.startCoordinator
}

func (s *Service) startCoordinator() {
	s.t.Helper()
	if s.coordinator != nil {
		return
	}
	var err error
	s.coordinator, err = service.Start(context.WithoutCancel(s.t.Context()), coordinator.Config{Dir: s.dir, Dial: service.Dialer(s.server)})
	s.check(err)
	s.check(s.coordinator.AwaitReady(s.context()))
}

func (s *Service) stopCoordinator() {
	s.t.Helper()
	if running := s.coordinator; running != nil {
		s.coordinator = nil
		s.check(running.Stop())
	}
}

func (s *Service) context() context.Context {
	ctx, cancel := context.WithTimeout(s.t.Context(), waitTimeout)
	s.t.Cleanup(cancel)
	return ctx
}

func (s *Service) check(err error) {
	if err != nil {
		s.t.Helper()
		s.t.Fatalf("keygrovetest: %v", err)
	}
}
