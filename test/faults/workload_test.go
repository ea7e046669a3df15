package faults

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/nats-io/nats.go"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/retry"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/member"
	"github.com/keygrove/keygrove/publisher"
	"github.com/keygrove/keygrove/rekey"
)

// A workload keeps publishers and members busy. An outage may delay any of their
// calls, but any other failure fails the test.
type workload struct {
	*recorder
	groups []*busyGroup
	// noBursts is locked to hold off the events that are sent without waiting for a receipt.
	noBursts sync.RWMutex

	// finishing ends the loops between two rounds, and ctx ends them at once.
	finishing atomic.Bool
	ctx       context.Context
	loops     sync.WaitGroup
	watchers  sync.WaitGroup

	removals, messages atomic.Int64
}

// A busyGroup has residents who stay, visitors who come and go, and a crowd that
// never asks for keys.
type busyGroup struct {
	name      string
	publisher *publisher.Publisher
	residents []*member.Member
	visitors  *nats.Conn
	crowd     int
	visits    atomic.Int64
}

const residents = 3

// A route is how a group's clients reach the servers.
type route struct{ publisher, member func() *nats.Conn }

// startWorkload gives the routes to the groups in turn.
func startWorkload(w *recorder, seed uint64, routes ...route) *workload {
	ctx, abort := context.WithCancel(w.t.Context())
	l := &workload{recorder: w, ctx: ctx}
	w.t.Cleanup(func() {
		abort()
		l.loops.Wait()
		l.watchers.Wait()
	})
	w.listen(routes[0].member())
	for i, settings := range []events.Settings{
		{Algorithm: "alg3"}, {Algorithm: "reshape"}, {Algorithm: "alg4", BackwardSecrecy: new(false)},
	} {
		g := l.newGroup(string(settings.Algorithm), routes[i%len(routes)], settings)
		random := rand.New(rand.NewPCG(seed, uint64(i)))
		l.groups = append(l.groups, g)
		l.repeat(func(n int) error { return l.visit(g, n) })
		l.repeat(func(n int) error { return l.exchange(g, n) })
		l.repeat(func(int) error { return l.burst(g, random) })
	}
	return l
}

func (l *workload) newGroup(name string, via route, settings events.Settings) *busyGroup {
	p, err := publisher.New(via.publisher(), publisher.Config{TrustSet: l.keys})
	must(l.t, err)
	g := &busyGroup{name: name, publisher: p, visitors: via.member()}
	_, err = l.publish(g, events.Event{Op: events.OpConfigure, Settings: settings})
	must(l.t, err)
	for i := range residents {
		m, err := l.join(g, via.member(), fmt.Sprint("resident-", i))
		must(l.t, err)
		l.t.Cleanup(m.Close)
		g.residents = append(g.residents, m)
	}
	return g
}

func (l *workload) repeat(round func(n int) error) {
	l.loops.Go(func() {
		for n := 0; !l.finishing.Load() && retry.Pause(l.ctx, 50*time.Millisecond) == nil; n++ {
			if err := round(n); err != nil && l.ctx.Err() == nil {
				l.t.Error(err)
				return
			}
		}
	})
}

// retryOutage calls again for as long as the error is one that an outage explains.
func retryOutage[T any](ctx context.Context, call func() (T, error)) (T, error) {
	for backoff := (retry.Backoff{}); ; {
		result, err := call()
		_, pending := errors.AsType[*publisher.PendingError](err)
		temporary := pending || errors.Is(err, publisher.ErrNotStored) || errors.Is(err, member.ErrUnreachable)
		if !temporary || backoff.Wait(ctx) != nil {
			return result, err
		}
	}
}

func (l *workload) publish(g *busyGroup, e events.Event) (epoch uint64, err error) {
	e.ID = uuid.NewString()
	result, err := retryOutage(l.ctx, func() (publisher.Result, error) { return g.publisher.Publish(l.ctx, g.name, e) })
	if err != nil {
		return 0, fmt.Errorf("%s of %q in %s: %w", e.Op, e.Member, g.name, err)
	}
	l.recordDone(g.name, e, result)
	return result.Epoch, nil
}

// join also checks that the first answer after the receipt is not from before it.
func (l *workload) join(g *busyGroup, nc *nats.Conn, name string) (*member.Member, error) {
	identity, err := member.GenerateIdentity(member.X25519)
	if err != nil {
		return nil, err
	}
	epoch, err := l.publish(g, events.Event{Op: events.OpJoin, Member: name, KeyID: identity.KeyID()})
	if err != nil {
		return nil, err
	}
	config := member.Config{Group: g.name, Name: name, Identity: identity, TrustSet: l.keys}
	m, err := retryOutage(l.ctx, func() (*member.Member, error) { return member.Follow(l.ctx, nc, config) })
	if err != nil {
		return nil, fmt.Errorf("%s follows %s: %w", name, g.name, err)
	}
	if m.Epoch() < epoch {
		l.t.Errorf("%v joined in epoch %d, and was welcomed to epoch %d", m, epoch, m.Epoch())
	}
	l.watch(g, m)
	return m, nil
}

func (l *workload) watch(g *busyGroup, m *member.Member) {
	l.watchers.Go(func() {
		for update, err := range m.Watch(l.ctx) {
			if update.Forked {
				l.t.Errorf("%v reports a fork at epoch %d", m, update.Epoch)
			}
			if err == nil {
				l.saw(g.name, rekey.Position{Epoch: update.Epoch, Context: update.Context})
			}
		}
	})
}

// visit has a member join, read, leave, and fail to read.
func (l *workload) visit(g *busyGroup, n int) error {
	name, host := fmt.Sprint("visitor-", n%2), g.residents[n%residents]
	visitor, err := l.join(g, g.visitors, name)
	if err != nil {
		return err
	}
	defer visitor.Close()
	if err := l.sealAndOpen(host, visitor, visitor.Epoch()); err != nil {
		return err
	}
	if err := l.remove(g, host, visitor); err != nil {
		return err
	}
	g.visits.Add(1)
	_, err = l.publish(g, events.Event{Op: events.OpRefresh, Member: fmt.Sprint("resident-", n%residents)})
	return err
}

// remove has a member leave, and fail to read what the host seals next.
func (l *workload) remove(g *busyGroup, host, leaver *member.Member) error {
	out, err := l.publish(g, events.Event{Op: events.OpLeave, Member: leaver.Name()})
	if err != nil {
		return err
	}
	if err := l.sealAndOpen(host, leaver, out); !errors.Is(err, member.ErrNotMember) || errors.Is(err, errSealing) {
		return fmt.Errorf("%v left in epoch %d, and reading later data gave: %w", leaver, out, err)
	}
	l.removals.Add(1)
	return nil
}

func (l *workload) exchange(g *busyGroup, n int) error {
	return l.sealAndOpen(g.residents[n%residents], g.residents[(n+1)%residents], 0)
}

var errSealing = errors.New("cannot seal")

// sealAndOpen has one member seal, in the given epoch or a later one, and another open.
func (l *workload) sealAndOpen(from, to *member.Member, epoch uint64) error {
	text := uuid.NewString()
	sealed, err := retryOutage(l.ctx, func() ([]byte, error) {
		if err := from.Await(l.ctx, epoch); err != nil {
			return nil, err
		}
		return from.Seal(l.ctx, []byte(text), nil)
	})
	if err != nil {
		return fmt.Errorf("%v %w: %w", from, errSealing, err)
	}
	return l.open(to, sealed, text)
}

func (l *workload) open(m *member.Member, sealed []byte, text string) error {
	opened, err := retryOutage(l.ctx, func() ([]byte, error) { return m.Open(l.ctx, sealed, nil) })
	if err != nil || string(opened) != text {
		return fmt.Errorf("%v cannot open %q: %w", m, text, err)
	}
	l.messages.Add(1)
	return nil
}

// burst grows or shrinks the crowd without waiting for receipts. Every event depends
// on those before, so one that is lost or applied twice gets a later one rejected.
func (l *workload) burst(g *busyGroup, random *rand.Rand) error {
	l.noBursts.RLock()
	defer l.noBursts.RUnlock()
	for target := max(0, g.crowd+random.IntN(21)-10); g.crowd != target; {
		e := events.Event{ID: uuid.NewString(), Op: events.OpJoin, Member: fmt.Sprint("crowd-", g.crowd+1)}
		if g.crowd < target {
			g.crowd++
		} else {
			e.Op, e.Member = events.OpLeave, fmt.Sprint("crowd-", g.crowd)
			g.crowd--
		}
		seq, err := retryOutage(l.ctx, func() (uint64, error) { return g.publisher.Submit(l.ctx, g.name, e) })
		if err != nil {
			return err
		}
		l.acknowledge(acknowledgement{id: e.ID, seq: seq})
	}
	return nil
}

// awaitProgress waits until every group has had another visitor join and leave.
func (l *workload) awaitProgress() {
	l.t.Helper()
	var before []int64
	for _, g := range l.groups {
		before = append(before, g.visits.Load())
	}
	for i, g := range l.groups {
		natstest.Eventually(l.t, "work in group "+g.name, func() bool { return g.visits.Load() > before[i] || l.t.Failed() })
	}
	if l.t.Failed() {
		l.t.FailNow()
	}
}

// finish lets the loops end, and checks that each group has the members that it should,
// all on one key.
func (l *workload) finish() {
	l.t.Helper()
	l.finishing.Store(true)
	ended := make(chan struct{})
	go func() { l.loops.Wait(); close(ended) }()
	select {
	case <-ended:
	case <-servicetest.Context(l.t).Done():
		l.t.Fatal("the clients' last calls never ended")
	}
	for _, g := range l.groups {
		latecomer, err := l.join(g, g.visitors, "latecomer")
		must(l.t, err)
		l.t.Cleanup(latecomer.Close)
		status, err := g.publisher.Status(servicetest.Context(l.t), g.name)
		must(l.t, err)
		if want := residents + g.crowd + 1; status.Members != want {
			l.t.Errorf("group %s has %d members, want %d", g.name, status.Members, want)
		}
		wantOneKey(l.t, status.Epoch, append(g.residents, latecomer)...)
	}
}

// wantOneKey waits until the members are at the group's last epoch, and compares their keys.
func wantOneKey(t testing.TB, epoch uint64, members ...*member.Member) {
	t.Helper()
	ctx, keys := servicetest.Context(t), map[string]bool{}
	for _, m := range members {
		must(t, m.Await(ctx, epoch))
		key, err := retryOutage(ctx, func() ([]byte, error) {
			key, _, err := m.Export(ctx, "test", 32)
			return key, err
		})
		if keys[string(key)] = true; err != nil || m.Epoch() != epoch || len(keys) > 1 {
			t.Errorf("%v is at epoch %d of %d, with key number %d: %v", m, m.Epoch(), epoch, len(keys), err)
		}
	}
}
