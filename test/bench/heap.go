package main

import (
	"context"
	"fmt"
	"runtime"

	"github.com/keygrove/keygrove/internal/base/text"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// measureHeap measures the process's live heap after the server is closed, while the
// coordinator still runs and waits to reconnect.
func measureHeap(ctx context.Context, b *bench) ([]figure, error) {
	s, err := b.openSite(ctx)
	if err != nil {
		return nil, err
	}
	defer s.close()
	s.dialByTCP()
	t, members := newTraffic(1), b.size(1_000_000)
	if err := s.load(ctx, t.grow(members), t.churn(b.size(200_000))); err != nil {
		return nil, err
	}
	if err := s.check(ctx, t); err != nil {
		return nil, err
	}
	live, err := s.coordinatorHeap()
	if err != nil {
		return nil, err
	}
	return []figure{{
		what: "live heap for a member, of " + text.Thousands(members), unit: bytes, keygrove: live / float64(members), target: target{atMost: 400},
	}}, b.profileHeap("keygrove")
}

// dialByTCP is for [site.coordinatorHeap]: a connection within the process would keep
// the server's memory alive.
func (s *site) dialByTCP() {
	url := s.server.URL()
	s.config.Dial = func(options ...nats.Option) (jetstream.JetStream, error) {
		return dial(url, append(options, nats.ReconnectWait(patience))...)
	}
}

// coordinatorHeap closes the server, and returns the live heap that is left.
func (s *site) coordinatorHeap() (float64, error) {
	s.closeServer()
	live := liveHeap()
	select {
	case <-s.coordinator.Done():
		return 0, fmt.Errorf("the coordinator stopped before its heap was measured: %w", s.stop())
	default:
		return live, nil
	}
}

func liveHeap() float64 {
	runtime.GC()
	runtime.GC() // pools are emptied by the second
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}
