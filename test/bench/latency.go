package main

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/retry"
	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/member"
	"github.com/keygrove/keygrove/publisher"
)

const (
	// idlePause lets the server finish with one change before the next.
	idlePause = 5 * time.Millisecond
	// settlePause lets the coordinator sync its high-water mark, which would slow the relay.
	settlePause = 300 * time.Millisecond
	lapLeaves   = 50
)

// A latencyTrial sends some leaves through Keygrove and then through the relay, in many
// rounds, so that changes in the disk's speed affect both alike.
type latencyTrial struct {
	*site
	member *member.Member
	relay  *relay

	toKeygrove, toRelay *publisher.Publisher
	keygrove, relayed   samples
}

func measureLatency(ctx context.Context, b *bench) ([]figure, error) {
	s, err := b.openSite(ctx)
	if err != nil {
		return nil, err
	}
	defer s.close()
	t, members, leaves := newTraffic(1), b.size(100_000), b.size(500)*b.runs
	join, config, err := s.enrol("watcher")
	if err != nil {
		return nil, err
	}
	if err := s.load(ctx, t.grow(members+leaves), []events.Record{join}); err != nil {
		return nil, err
	}
	js, err := dial(s.server.URL())
	if err != nil {
		return nil, err
	}
	defer js.Conn().Close()

	r := latencyTrial{site: s}
	if r.member, err = member.Follow(ctx, js.Conn(), config); err != nil {
		return nil, err
	}
	defer r.member.Close()
	if r.relay, err = startRelay(ctx, s); err != nil {
		return nil, err
	}
	defer r.relay.reading.Stop()
	if err := r.relay.listen(js.Conn()); err != nil {
		return nil, err
	}
	before, err := s.stored(ctx)
	if err != nil {
		return nil, err
	}
	if err := b.profile("both", func() error { return r.run(ctx, t, leaves) }); err != nil {
		return nil, err
	}
	at := func(p int, atMost float64) figure {
		return figure{
			what: fmt.Sprintf("leave to new key, %s members, p%d", text.Thousands(members), p), unit: seconds,
			keygrove: r.keygrove.percentile(p), baseline: r.relayed.percentile(p), target: target{atMost: atMost},
		}
	}
	after, err := s.stored(ctx)
	return []figure{at(50, 1.2), at(99, 2), {what: "storage for each", unit: bytes, keygrove: (after - before) / float64(leaves)}}, err
}

func (r *latencyTrial) run(ctx context.Context, t *traffic, leaves int) (err error) {
	if r.toKeygrove, err = r.publisher(namespace); err != nil {
		return err
	}
	if r.toRelay, err = r.publisher(relayNamespace); err != nil {
		return err
	}
	for ; leaves > 0; leaves -= lapLeaves {
		if err := r.runRound(ctx, t, min(leaves, lapLeaves)); err != nil {
			return err
		}
	}
	return nil
}

func (r *latencyTrial) runRound(ctx context.Context, t *traffic, size int) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	// The batch for leaves[i] lies between ends[i] and ends[i+1].
	leaves, ends := make([]events.Event, size), make([]uint64, size+1)
	var err error
	if ends[0], err = r.log.RekeyEnd(ctx); err != nil {
		return err
	}
	for i := range leaves {
		leaves[i] = t.leave(0)
		next := r.member.Epoch() + 1
		arrived := func(ctx context.Context) error { return awaitKey(ctx, r.member, next) }
		if err := timeChange(ctx, &r.keygrove, r.toKeygrove, leaves[i], arrived); err != nil {
			return err
		}
		if ends[i+1], err = r.log.RekeyEnd(ctx); err != nil {
			return err
		}
	}
	if err := retry.Pause(ctx, settlePause); err != nil {
		return err
	}
	for i, leave := range leaves {
		if err := r.relay.prepare(ctx, r.log, ends[i], ends[i+1]); err != nil {
			return err
		}
		if err := timeChange(ctx, &r.relayed, r.toRelay, leave, r.relay.await); err != nil {
			return err
		}
		if err := <-r.relay.stored; err != nil {
			return err
		}
	}
	return nil
}

// awaitKey returns as soon as the member has an epoch's key. Await would also ask a coordinator.
func awaitKey(ctx context.Context, m *member.Member, epoch uint64) error {
	for stats := range m.WatchStats(ctx) {
		if stats.Epoch >= epoch {
			return nil
		}
	}
	return cmp.Or(ctx.Err(), m.Stats().Err)
}

// timeChange times an event from an idle start until it has arrived.
func timeChange(ctx context.Context, times *samples, p *publisher.Publisher, e events.Event, arrived func(context.Context) error) error {
	if err := retry.Pause(ctx, idlePause); err != nil {
		return err
	}
	return times.take(func() error {
		if _, err := p.Submit(ctx, group, e); err != nil {
			return err
		}
		return arrived(ctx)
	})
}
