package main

import (
	"context"
	"fmt"

	"github.com/keygrove/keygrove/internal/base/text"
)

func measureBacklog(ctx context.Context, b *bench) ([]figure, error) {
	s, err := b.openSite(ctx)
	if err != nil {
		return nil, err
	}
	defer s.close()
	t, members := newTraffic(1), b.size(100_000)
	if err := s.load(ctx, t.grow(members)); err != nil {
		return nil, err
	}
	before, err := s.stored(ctx)
	if err != nil {
		return nil, err
	}
	events := b.size(400_000)
	f, err := b.timeBacklog(ctx, s, t, events)
	if err != nil {
		return nil, err
	}
	f.what, f.target = fmt.Sprintf("events, %s members", text.Thousands(members)), target{atLeast: 1.3}
	after, err := s.stored(ctx)
	return []figure{f, {what: "storage for each", unit: bytes, keygrove: (after - before) / float64(events*b.runs)}}, err
}

// timeBacklog times the storing of churn while no coordinator runs, and then its commits.
func (b *bench) timeBacklog(ctx context.Context, s *site, t *traffic, count int) (figure, error) {
	var storing, committing samples
	for range b.runs {
		if err := s.stop(); err != nil {
			return figure{}, err
		}
		backlog := t.churn(count)
		if err := b.time("store", &storing, func() error { return store(ctx, s.inside.Conn(), backlog) }); err != nil {
			return figure{}, err
		}
		// The clock starts before the coordinator can commit, and after it has replayed.
		if err := s.start(ctx); err != nil {
			return figure{}, err
		}
		err := committing.take(func() error {
			return b.profile("keygrove", func() error { return s.coordinator.AwaitReady(ctx) })
		})
		if err != nil {
			return figure{}, err
		}
		if err := s.check(ctx, t); err != nil {
			return figure{}, err
		}
	}
	return figure{unit: perSecond, keygrove: committing.rate(count), baseline: storing.rate(count)}, nil
}
