package main

import (
	"context"
	"fmt"
	"time"

	"github.com/keygrove/keygrove/internal/base/retry"
	"github.com/keygrove/keygrove/internal/base/text"
)

func measureGroups(ctx context.Context, b *bench) ([]figure, error) {
	const membersEach = 10
	s, err := b.openSite(ctx)
	if err != nil {
		return nil, err
	}
	defer s.close()
	groups := b.size(10_000)
	t := newTraffic(groups)
	if err := s.load(ctx, t.grow(groups*membersEach)); err != nil {
		return nil, err
	}
	backlog, err := b.timeBacklog(ctx, s, t, b.size(50_000))
	if err != nil {
		return nil, err
	}
	backlog.what = fmt.Sprintf("events, %s groups of %d", text.Thousands(groups), membersEach)

	backlog.target = target{atLeast: 0.3}

	// This spans several rounds of heads, each of which signs for every group.
	var receipts samples
	if err := b.profile("idle", func() error { return timeReceipts(ctx, s, t, b.size(1000), &receipts) }); err != nil {
		return nil, err
	}
	return []figure{
		backlog,
		{what: "join to receipt, p50", unit: seconds, keygrove: receipts.median()},
		{what: "join to receipt, p99", unit: seconds, keygrove: receipts.percentile(99)},
	}, nil
}

func timeReceipts(ctx context.Context, s *site, t *traffic, count int, times *samples) error {
	p, err := s.publisher(namespace)
	if err != nil {
		return err
	}
	for range count {
		if err := retry.Pause(ctx, 10*time.Millisecond); err != nil {
			return err
		}
		g := t.random.IntN(len(t.members))
		join := t.join(g)
		if err := times.take(func() error { _, err := p.Publish(ctx, groupName(g), join); return err }); err != nil {
			return err
		}
	}
	return nil
}
