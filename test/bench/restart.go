package main

import (
	"context"
	"fmt"
	"os"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/internal/disk/snapshot"
)

// measureRestart times a coordinator from its start until it has committed a leave.
func measureRestart(ctx context.Context, b *bench) ([]figure, error) {
	s, err := b.openSite(ctx)
	if err != nil {
		return nil, err
	}
	defer s.close()
	t, members, churn := newTraffic(1), b.size(100_000), b.size(1_900_000)
	s.config.SnapshotEvery = 1 // so that every stop leaves one
	if err := s.load(ctx, t.grow(members), t.churn(churn)); err != nil {
		return nil, err
	}
	file := string(snapshot.In(b.dir, namespace))
	restart := func(name string, times *samples, prepare func() error) error {
		if err := s.stop(); err != nil {
			return err
		}
		if err := prepare(); err != nil {
			return err
		}
		if err := store(ctx, s.inside.Conn(), []events.Record{record(0, t.leave(0))}); err != nil {
			return err
		}
		if err := b.time(name, times, func() error { return s.startReady(ctx) }); err != nil {
			return err
		}
		return s.check(ctx, t)
	}
	var with, without samples
	for range b.runs {
		if err := restart("snapshot", &with, func() error { _, err := os.Stat(file); return err }); err != nil {
			return nil, err
		}
		if err := restart("replay", &without, func() error { return os.Remove(file) }); err != nil {
			return nil, err
		}
	}
	return []figure{{
		what: fmt.Sprintf("%s members after %s events", text.Thousands(members), text.Thousands(members+churn)), unit: seconds,
		keygrove: with.median(), baseline: without.median(), speedUp: true, target: target{atLeast: 5},
	}}, nil
}
