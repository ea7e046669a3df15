package main

import (
	"context"
	"fmt"

	"github.com/keygrove/keygrove/internal/audit"
	"github.com/keygrove/keygrove/internal/base/text"
)

// measureLarge takes one group of ten million members through each stage of its life, once.
func measureLarge(ctx context.Context, b *bench) ([]figure, error) {
	s, err := b.openSite(ctx)
	if err != nil {
		return nil, err
	}
	defer s.close()
	s.dialByTCP()
	s.config.SnapshotEvery = 1
	t, members := newTraffic(1), b.size(10_000_000)
	var loading, changes, restart, verifying samples
	if err := s.stop(); err != nil {
		return nil, err
	}
	for left := members; left > 0; left -= storeAtOnce {
		if err := store(ctx, s.inside.Conn(), t.grow(min(left, storeAtOnce))); err != nil {
			return nil, err
		}
	}
	if err := b.time("load", &loading, func() error { return s.startReady(ctx) }); err != nil {
		return nil, err
	}
	if err := timeReceipts(ctx, s, t, b.size(200), &changes); err != nil {
		return nil, err
	}
	key := s.coordinator.Key()
	if err := s.stop(); err != nil {
		return nil, err
	}
	err = b.time("verify", &verifying, func() error {
		report, err := audit.Verify(ctx, s.log, key, audit.Options{})
		if err == nil && report.Events != uint64(t.joined) {
			return fmt.Errorf("%d events were verified, of %d", report.Events, t.joined)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	if err := b.time("restart", &restart, func() error { return s.startReady(ctx) }); err != nil {
		return nil, err
	}
	live, err := s.coordinatorHeap()
	return []figure{
		{what: "joins, to " + text.Thousands(members) + " members", unit: perSecond, keygrove: loading.rate(members)},
		{what: "join to receipt, p50", unit: seconds, keygrove: changes.median()},
		{what: "a verify", unit: seconds, keygrove: verifying.median()},
		{what: "a restart from the snapshot", unit: seconds, keygrove: restart.median()},
		{what: "live heap for a member", unit: bytes, keygrove: live / float64(members)},
	}, err
}

// storeAtOnce bounds the events that the benchmark itself holds.
const storeAtOnce = 250_000
