package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/coordinator"
	"github.com/keygrove/keygrove/internal/coordinator/service"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/member"
	"github.com/keygrove/keygrove/ops"
	"github.com/keygrove/keygrove/ops/embedded"
	"github.com/keygrove/keygrove/publisher"
)

const namespace = events.DefaultNamespace

// A site is what `coordinator serve --no-auth` runs, except that the coordinator can
// stop while the server goes on.
type site struct {
	server servers
	// memberURLs are the servers that members connect to.
	memberURLs  []string
	config      coordinator.Config
	coordinator *service.Service

	// inside reaches the server as the coordinator does, and outside as clients do: by TCP.
	inside, outside jetstream.JetStream
	log             *ops.Log
}

// openSite returns a site whose coordinator is ready. Close it.
func (b *bench) openSite(ctx context.Context) (*site, error) {
	s := new(site)
	err := s.startServers(ctx, b)
	if err != nil {
		s.close()
		return nil, err
	}
	// A start from a snapshot checks the log in the background, which would spoil timings.
	s.config = coordinator.Config{Dir: b.dir, Dial: s.dialInside, Replicas: max(b.replicas, 1), SnapshotEvery: math.MaxInt64}
	if s.inside, err = s.dialInside(); err == nil {
		s.outside, err = dial(s.server.URL())
	}
	if err == nil {
		s.log = ops.NewLog(s.inside, namespace)
		err = s.startReady(ctx)
	}
	if err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

func (s *site) startServers(ctx context.Context, b *bench) (err error) {
	switch {
	case b.replicas > 1:
		s.server, err = startCluster(b.dir)
	case b.leaves > 0:
		hub, err := startHub(ctx, b.dir, b.leaves)
		s.server, s.memberURLs = hub, hub.leaves
		return err
	default:
		var one *embedded.Server
		if one, err = embedded.Start(embedded.Config{Dir: b.dir, Listen: "127.0.0.1:0", NoAuth: true}); err == nil {
			s.server = one
		}
	}
	if err == nil {
		s.memberURLs = []string{s.server.URL()}
	}
	return err
}

func (s *site) dialInside(options ...nats.Option) (jetstream.JetStream, error) {
	nc, err := s.server.Connect(options...)
	if err != nil {
		return nil, err
	}
	return jetstream.New(nc)
}

func dial(url string, options ...nats.Option) (jetstream.JetStream, error) {
	nc, err := nats.Connect(url, options...)
	if err != nil {
		return nil, err
	}
	return jetstream.New(nc)
}

// start returns once the coordinator has read what was committed before.
func (s *site) start(ctx context.Context) error {
	started, err := service.Start(ctx, s.config)
	if err != nil {
		return err
	}
	s.coordinator = started
	select {
	case <-started.Serving():
		return nil
	case <-started.Done():
		return errors.Join(ctx.Err(), s.stop())
	}
}

// startReady returns once the coordinator has also committed all that was waiting.
func (s *site) startReady(ctx context.Context) error {
	if err := s.start(ctx); err != nil {
		return err
	}
	return s.coordinator.AwaitReady(ctx)
}

func (s *site) stop() error {
	if s.coordinator == nil {
		return nil
	}
	defer func() { s.coordinator = nil }()
	return s.coordinator.Stop()
}

func (s *site) close() {
	_ = s.stop() // the measurement is over
	s.closeServer()
}

func (s *site) closeServer() {
	for _, js := range []jetstream.JetStream{s.inside, s.outside} {
		if js != nil {
			js.Conn().Close()
		}
	}
	if s.server != nil {
		s.server.Close()
	}
	s.server, s.inside, s.outside, s.log = nil, nil, nil, nil
}

// load stores events while no coordinator runs, so that it commits them in full batches.
func (s *site) load(ctx context.Context, parts ...[]events.Record) error {
	if err := s.stop(); err != nil {
		return err
	}
	for _, records := range parts {
		if err := store(ctx, s.inside.Conn(), records); err != nil {
			return err
		}
	}
	return s.startReady(ctx)
}

// check fails unless the coordinator has committed every event, with the traffic's result.
func (s *site) check(ctx context.Context, t *traffic) error {
	stored, err := s.log.Membership.Last(ctx)
	if err != nil {
		return err
	}
	return s.coordinator.View(ctx, func(l *ledger.Ledger, _ time.Time) error {
		if got := l.Membership().Seq; got != stored {
			return fmt.Errorf("%d events are committed, of %d", got, stored)
		}
		for g, members := range t.members {
			got := l.State().Group(groupName(g))
			for _, n := range members {
				if _, ok := got.Member(memberName(n)); !ok {
					return fmt.Errorf("%s is not in %s", memberName(n), got.Name)
				}
			}
		}
		return nil
	})
}

// stored returns how many bytes the two streams hold.
func (s *site) stored(ctx context.Context) (total float64, err error) {
	for _, name := range []string{namespace.MembershipStream(), namespace.RekeyStream()} {
		stream, err := s.inside.Stream(ctx, name)
		if err != nil {
			return 0, err
		}
		total += float64(stream.CachedInfo().State.Bytes)
	}
	return total, nil
}

func (s *site) publisher(ns events.Namespace) (*publisher.Publisher, error) {
	return publisher.New(s.outside.Conn(), publisher.Config{Trust: s.coordinator.Key(), Namespace: ns})
}

// enrol returns the join of a new identity, and what that needs to follow the group.
func (s *site) enrol(name string) (events.Record, member.Config, error) {
	identity, err := member.GenerateIdentity(member.MLKEM768X25519)
	if err != nil {
		return events.Record{}, member.Config{}, err
	}
	join := record(0, events.Event{Op: events.OpJoin, Member: name, KeyID: identity.KeyID()})
	return join, member.Config{Group: group, Name: name, Identity: identity, Trust: s.coordinator.Key()}, nil
}
