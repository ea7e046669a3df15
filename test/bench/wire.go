package main

import (
	"cmp"
	"context"
	"net"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/keygrove/keygrove/events"
)

// measureWire counts what a member's TCP connection receives.
func measureWire(ctx context.Context, b *bench) ([]figure, error) {
	s, err := b.openSite(ctx)
	if err != nil {
		return nil, err
	}
	defer s.close()
	s.config.HeadInterval = time.Hour // so that only rekey events arrive
	t, leaves := newTraffic(1), b.size(100)
	if err := s.load(ctx, t.grow(b.size(10_000)+leaves)); err != nil {
		return nil, err
	}
	p, err := s.publisher(namespace)
	if err != nil {
		return nil, err
	}
	var link countingLink
	nc, err := nats.Connect(s.server.URL(), nats.SetCustomDialer(&link))
	if err != nil {
		return nil, err
	}
	defer nc.Close()
	rekeys, err := nc.SubscribeSync(namespace.Subject(events.TopicLiveRekey, group))
	if err := cmp.Or(err, nc.Flush()); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	before, payload := link.received.Load(), 0
	for range leaves {
		if _, err := p.Publish(ctx, group, t.leave(0)); err != nil {
			return nil, err
		}
		m, err := rekeys.NextMsgWithContext(ctx)
		if err != nil {
			return nil, err
		}
		payload += len(m.Data)
	}
	beyond := float64(link.received.Load()-before-int64(payload)) / float64(leaves)
	return []figure{{what: "a rekey's bytes beyond its payload", unit: bytes, keygrove: beyond, target: target{atMost: 60}}}, nil
}

// A countingLink is one connection, and its own dialer.
type countingLink struct {
	net.Conn
	received atomic.Int64
}

func (l *countingLink) Dial(network, address string) (_ net.Conn, err error) {
	l.Conn, err = net.Dial(network, address)
	return l, err
}

func (l *countingLink) Read(data []byte) (int, error) {
	n, err := l.Conn.Read(data)
	l.received.Add(int64(n))
	return n, err
}
