package member_test

import (
	"bytes"
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/keygrove/keygrove/internal/coordinator"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/member"
	"github.com/keygrove/keygrove/rekey"
	"github.com/keygrove/keygrove/trust"
)

// shortContext is for a call that is expected to time out.
func shortContext(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
	t.Cleanup(cancel)
	return ctx
}

// A relay carries messages from the service to a member on another server, so that a
// test can lose, repeat and change them.
type relay struct {
	t       *testing.T
	server  *natstest.Server
	conn    *nats.Conn
	keys    trust.Set
	rekeys  *nats.Subscription
	heads   atomic.Bool                         // are passed on
	answers atomic.Pointer[func([]byte) []byte] // changes welcomes; nil passes them on
}

func newRelay(t *testing.T, s *servicetest.Service) *relay {
	p := &relay{t: t, server: natstest.Start(t), keys: s.Trust()}
	p.conn = p.server.Connect()
	origin := s.Server.Connect()
	var errs [3]error
	p.rekeys, errs[0] = origin.SubscribeSync("keygrove.live.rekey." + group)
	_, errs[1] = origin.Subscribe("keygrove.live.head.*", func(m *nats.Msg) {
		if p.heads.Load() {
			_ = p.conn.Publish(m.Subject, m.Data)
		}
	})
	_, errs[2] = p.conn.Subscribe("keygrove.ask.welcome.*", func(m *nats.Msg) {
		if reply, err := origin.Request(m.Subject, m.Data, time.Minute); err == nil {
			if change := p.answers.Load(); change != nil {
				reply.Data = (*change)(reply.Data)
			}
			_ = m.Respond(reply.Data)
		}
	})
	if err := errors.Join(errors.Join(errs[:]...), origin.Flush(), p.conn.Flush()); err != nil {
		t.Fatal(err)
	}
	return p
}

func (p *relay) follow(config member.Config) *member.Member {
	m, err := member.Follow(servicetest.Context(p.t), p.server.Connect(), config)
	if err != nil {
		p.t.Fatal(err)
	}
	p.t.Cleanup(m.Close)
	return m
}

// rekeyEvent returns the service's message for an epoch. It skips earlier ones, which a
// coordinator may have announced just after the relay subscribed.
func (p *relay) rekeyEvent(epoch uint64) []byte {
	for {
		m := must(p.rekeys.NextMsgWithContext(servicetest.Context(p.t)))
		body := must(signed.NewVerifier(p.keys, "").Open(signed.Rekey, nil, m.Data))
		if must(rekey.ParseEvent(body)).Epoch == epoch {
			return m.Data
		}
	}
}

func (p *relay) deliver(messages ...[]byte) {
	for _, data := range messages {
		if err := p.conn.Publish("keygrove.live.rekey."+group, data); err != nil {
			p.t.Fatal(err)
		}
	}
}

func (p *relay) breakAnswers() {
	p.answers.Store(new(func([]byte) []byte { return nil }))
}

func quickHeads(c *coordinator.Config) { c.HeadInterval = 20 * time.Millisecond }

func TestBadAndRepeatedRekeysChangeNothing(t *testing.T) {
	t.Parallel()
	s := servicetest.Start(t)
	bob, config := s.Join(group, "bob"), s.Enrol(group, "alice")
	p := newRelay(t, s)
	alice := p.follow(config)
	p.breakAnswers() // only the genuine events can move alice on

	var genuine [][]byte
	for range 3 {
		epoch := s.Rotate(group)
		next := p.rekeyEvent(epoch)
		for i := range next {
			changed := bytes.Clone(next)
			changed[i] ^= 1
			p.deliver(changed, next[:i])
		}
		genuine = append(genuine, next)
		p.deliver(genuine...)
		p.deliver(genuine...)
		natstest.Eventually(t, "alice follows the genuine event", func() bool { return alice.Epoch() >= epoch })
		wantOpen(t, bob, seal(t, alice, 0, "hello"), "hello")
		if alice.Epoch() != epoch {
			t.Fatalf("alice is at epoch %d, want %d", alice.Epoch(), epoch)
		}
	}
}

func TestAGapStopsSealingUntilAGenuineWelcome(t *testing.T) {
	t.Parallel()
	s := servicetest.Start(t)
	bob, config := s.Join(group, "bob"), s.Enrol(group, "alice")
	p := newRelay(t, s)
	var first []byte
	p.answers.Store(new(func(answer []byte) []byte { // replays the first welcome for ever
		if first == nil {
			first = answer
		}
		return first
	}))
	alice := p.follow(config)

	s.Rotate(group)
	epoch := s.Rotate(group)
	p.deliver(p.rekeyEvent(epoch))
	natstest.Eventually(t, "alice refuses the replayed welcome", func() bool {
		_, err := alice.Seal(shortContext(t), nil, nil)
		return errors.Is(err, member.ErrForged)
	})
	if alice.Epoch() != epoch-2 {
		t.Fatalf("alice moved to epoch %d", alice.Epoch())
	}
	p.answers.Store(nil)
	wantOpen(t, bob, seal(t, alice, epoch, "hello"), "hello")
}

func TestAHeadRevealsAMissedLastRekey(t *testing.T) {
	t.Parallel()
	s := servicetest.Start(t, quickHeads)
	bob, config := s.Join(group, "bob"), s.Enrol(group, "alice")
	config.MaxStaleness = time.Hour
	p := newRelay(t, s)
	alice := p.follow(config)
	epoch := s.Leave(group, "bob")
	p.heads.Store(true)
	wantRefusal(t, bob, seal(t, alice, epoch, "hello"), member.ErrNotMember)
}

func TestDataFromAnUnheardEpochOpens(t *testing.T) {
	t.Parallel()
	s := servicetest.Start(t)
	bob, config := s.Join(group, "bob"), s.Enrol(group, "alice")
	config.MaxStaleness = time.Hour
	alice := newRelay(t, s).follow(config)
	epoch := s.Rotate(group)
	wantOpen(t, alice, seal(t, bob, epoch, "hello"), "hello")
	seal(t, alice, epoch, "and alice has caught up")
}

func TestSealingStopsWithoutACoordinatorAndResumes(t *testing.T) {
	t.Parallel()
	s := servicetest.Start(t, quickHeads)
	config := s.Enrol(group, "alice")
	config.MaxStaleness = time.Second
	alice := s.Follow(config)
	sealed := seal(t, alice, 1, "hello")
	if err := s.Stop(); err != nil {
		t.Fatal(err)
	}
	var err error
	natstest.Eventually(t, "alice refuses to seal", func() bool {
		_, err = alice.Seal(t.Context(), nil, nil)
		return err != nil
	})
	wantError(t, err, member.ErrUnreachable)
	wantOpen(t, alice, sealed, "hello")
	_, err = member.Follow(shortContext(t), s.Server.Connect(), config)
	wantError(t, err, member.ErrUnreachable)

	s.Restart()
	natstest.Eventually(t, "alice seals again", func() bool {
		_, err := alice.Seal(t.Context(), nil, nil)
		return err == nil
	})
}

func TestMembersOutlastAServerRestart(t *testing.T) {
	t.Parallel()
	s := servicetest.Start(t)
	alice, bob := s.Join(group, "alice"), s.Join(group, "bob")
	s.Server.Restart()
	wantOpen(t, bob, seal(t, alice, s.Rotate(group), "hello"), "hello")
}

func TestAClosedConnectionEndsTheMember(t *testing.T) {
	t.Parallel()
	s, ctx := servicetest.Start(t), servicetest.Context(t)
	nc := s.Server.Connect()
	alice, err := member.Follow(ctx, nc, s.Enrol(group, "alice"))
	if err != nil {
		t.Fatal(err)
	}
	defer alice.Close()
	nc.Close()
	wantError(t, alice.Await(ctx, 2), member.ErrClosed)
}
